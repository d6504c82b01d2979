// The basis vectors, what is cached about them, and Gram-Schmidt.
import { multiply } from '../kernels/product.js';
import { copyView, partOf, rowMajor, transposed, type View } from '../kernels/view.js';
import { withScratch } from '../kernels/wasm.js';
import { workspace } from './matrix.js';
import { Metric } from './metric.js';

/** How a row gets its coefficients: as the best fit in the norm, or as the paper's Y'x whatever the norm. */
export type Projection = 'norm' | 'euclidean';

/** A pass of Gram-Schmidt that keeps this share of a vector has lost none of its orthogonality to cancellation. */
const SAFE_SHARE = Math.SQRT1_2;
/** A vector that still collapses after this many passes is made of rounding errors. */
const MAX_PASSES = 4;
/** Room is first made for this many vectors, or for this many entries if that is less. */
const FIRST_CAPACITY = 32;
const FIRST_ENTRIES = 1 << 20;

/** What rounding typically does to a sum of `rank` multiples of basis vectors, with room to spare, relative to it. */
export function noiseAt(rank: number): number {
  return Number.EPSILON * (4 + 2 * Math.sqrt(rank));
}

/** Orthonormal vectors Y, with AY and Y'AY. Vectors below `rank` never move or change. */
export class Span {
  readonly metric: Metric;
  readonly projection: Projection;
  readonly width: number;
  rank = 0;
  /** The size of each vector. */
  readonly sizes: number[] = [];
  /** The metric in which the vectors are orthonormal. */
  private readonly inner: Metric;
  private capacity = 0;
  private vectorData: Float64Array = new Float64Array(0);
  private imageData: Float64Array = this.vectorData;
  private gramData: Float64Array = this.vectorData;

  constructor(metric: Metric, projection: Projection) {
    this.metric = metric;
    this.width = metric.width;
    this.projection = metric.norm.kind === 'identity' ? 'norm' : projection;
    this.inner = this.projection === 'norm' ? metric : new Metric({ kind: 'identity' }, metric.width);
  }

  get vectors(): View {
    return rowMajor(this.vectorData, this.rank, this.width);
  }

  /** A y for each vector y. */
  get images(): View {
    return rowMajor(this.imageData, this.rank, this.width);
  }

  /** The rows whose dot products with x are its coefficients. */
  get duals(): View {
    return this.projection === 'norm' ? this.images : this.vectors;
  }

  /** Y'AY folded into its lower triangle: the same quadratic form, in which each vector adds only a row. */
  get gram(): View {
    return partOf(rowMajor(this.gramData, this.capacity, this.capacity), 0, 0, this.rank, this.rank);
  }

  /**
   * Adds the part of `row` that is orthogonal to the span. Returns false if that part is only rounding.
   * The rank must be below the width.
   */
  extend(row: View): boolean {
    const { width, rank } = this;
    const vector = this.nextSlot();
    return withScratch(() => {
      const [rest, factors] = [rowMajor(workspace(width), 1, width), workspace(rank + 1)];
      divide(row.data, this.measure(this.inner, row).size, vector.data);
      for (let pass = 1, remaining = 1; pass <= MAX_PASSES; pass++) {
        // The vector lies right behind the others, so one product takes its overlaps off it.
        multiply(vector, transposed(this.duals), rowMajor(factors, 1, rank));
        for (let k = 0; k <= rank; k++) factors[k] = k < rank ? -factors[k] : 1;
        multiply(rowMajor(factors, 1, rank + 1), rowMajor(this.vectorData, rank + 1, width), rest);
        const { size, square } = this.measure(this.inner, rest);
        const kept = size * Math.sqrt(square);
        remaining *= kept;
        if (!(remaining > noiseAt(rank) && square > this.inner.rounding)) return false;
        multiply(rowMajor(factors.fill(1 / kept), 1, 1), rest, vector);
        if (pass > 1 && kept > SAFE_SHARE) {
          this.admit(vector);
          return true;
        }
      }
      return false;
    });
  }

  /** Adds a vector as it is. */
  push(vector: Float64Array): void {
    const slot = this.nextSlot();
    slot.data.set(vector);
    this.admit(slot);
  }

  /** Where the next vector goes. */
  private nextSlot(): View {
    const { width, rank } = this;
    const first = Math.min(FIRST_CAPACITY, Math.ceil(FIRST_ENTRIES / width));
    if (rank === this.capacity) this.reserve(Math.max(2 * rank, first));
    return rowMajor(this.vectorData.subarray(rank * width, (rank + 1) * width), 1, width);
  }

  /** Makes the content of the next slot a vector. */
  private admit(added: View): void {
    const { width, rank } = this;
    if (this.imageData !== this.vectorData) this.metric.apply(added.data, 1, this.imageData.subarray(rank * width));
    this.sizes[rank] = this.measure(this.metric, added).size;
    this.rank++;

    const products = this.gramData.subarray(rank * this.capacity);
    multiply(added, transposed(this.images), rowMajor(products, 1, rank + 1));
    for (let k = 0; k < rank; k++) products[k] *= 2;
  }

  /** Forgets the vectors from `rank` on. */
  truncate(rank: number): void {
    this.rank = rank;
    this.sizes.length = rank;
  }

  clone(): Span {
    const copy = Object.assign(new Span(this.metric, this.projection), this, { sizes: [...this.sizes] });
    copy.reserve(this.rank);
    return copy;
  }

  /** Moves to fresh arrays with room for `count` vectors. Views of the old ones stay valid. */
  reserve(count: number): void {
    const { vectors, images, gram, rank, width } = this;
    this.capacity = Math.min(count, width);
    const moved = (view: View): Float64Array => {
      const data = new Float64Array(this.capacity * width);
      data.set(view.data.subarray(0, rank * width));
      return data;
    };
    this.vectorData = moved(vectors);
    this.imageData = this.metric.norm.kind === 'identity' ? this.vectorData : moved(images);
    this.gramData = new Float64Array(this.capacity ** 2);
    copyView(gram, this.gram);
  }

  private measure(metric: Metric, row: View): { size: number; square: number } {
    return withScratch(() => {
      const [sizes, squares] = [workspace(1), workspace(1)];
      metric.measure(row, sizes, squares);
      return { size: sizes[0], square: squares[0] };
    });
  }
}

function divide(values: Float64Array, divisor: number, out: Float64Array): void {
  for (let j = 0; j < out.length; j++) out[j] = values[j] / divisor;
}
