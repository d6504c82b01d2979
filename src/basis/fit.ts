// The coefficients and certified errors of a batch of rows, kept up to date while the span grows.
// docs/method.md derives the bounds.
import { multiply } from '../kernels/product.js';
import { columnsOf, copyView, partOf, rowMajor, rowsOf, transposed, type View } from '../kernels/view.js';
import { withScratch } from '../kernels/wasm.js';
import { type Float64Matrix, gather, matrixOf, notFinite, type Rows, residualsOf, workspace } from './matrix.js';
import { noiseAt, type Span } from './span.js';
import { eachTile, forKernels, tileRows } from './tiles.js';

/** A cached bound is replaced by a measured one when it may overstate by more than this share. */
const LOOSENESS = 0.01;
/** Underflow voids the rounding analysis of smaller rows, so their errors are always measured. */
const LEAST_CACHED_SIZE = 1e-120;
/** Rows whose cache is updated at a time: their coefficients stay in L2 between the two steps of it. */
const CACHE_ROWS = 1024;

/** Lives within one `withScratch`. The cache holds each quantity as a share of its row's size, or of the square. */
export class Fit {
  readonly rows: Rows;
  readonly span: Span;
  readonly tolerance: number;
  /** Upper bounds, valid after `certify`. */
  readonly errors: Float64Array;
  /** Rows that no further vector can help: they gave one, or only rounding is left of them. */
  readonly spent: Uint8Array;
  /** The vectors taken into account so far. */
  private rank = 0;
  private coefficients: View;
  /** What each vector took off each squared error. In the best fit that is the squared coefficient, and not stored. */
  private gains: View | undefined;
  private readonly sizes: Float64Array;
  /** The squared norm of x - Yc, and how far rounding may have moved it. */
  private readonly squares: Float64Array;
  private readonly allowances: Float64Array;
  /** The sizes of x and of each term of Yc, added up: all rounding is relative to this. */
  private readonly reaches: Float64Array;
  /** Whether the error comes from the explicit residual at this rank. */
  private readonly measured: Uint8Array;

  constructor(rows: Rows, span: Span, tolerance: number) {
    const count = rows.rows;
    this.rows = rows;
    this.span = span;
    this.tolerance = tolerance;
    this.errors = new Float64Array(count);
    this.spent = new Uint8Array(count);
    this.measured = new Uint8Array(count);
    this.coefficients = widened(rowMajor(new Float64Array(0), count, 0), span.rank);
    this.gains = span.projection === 'norm' ? undefined : widened(this.coefficients, span.rank);
    this.sizes = workspace(count);
    this.squares = workspace(count);
    this.allowances = workspace(count).fill(span.metric.rounding);
    this.reaches = workspace(count).fill(1);

    eachTile(rows, (tile, start) => {
      // The product goes first, because its arithmetic hides the wait for memory.
      if (span.rank) this.project(tile, start);
      span.metric.measure(tile, this.sizes.subarray(start), this.squares.subarray(start));
      for (let i = start; i < start + tile.rows; i++) if (!Number.isFinite(this.sizes[i])) throw notFinite(rows, i);
      if (span.rank) this.updateCache(start, tile.rows);
    });
    this.rank = span.rank;
  }

  /** Takes in the vectors that the span has gained: one pass over the rows, however many they are. */
  update(): void {
    if (this.span.rank > this.coefficients.columns) {
      const capacity = Math.max(this.span.rank, 2 * this.rank);
      this.coefficients = widened(this.coefficients, capacity);
      this.gains &&= widened(this.gains, capacity);
    }
    // Only the product reads the rows here, so unless they need converting it takes them all and packs the basis once.
    if (this.rows.data instanceof Float64Array) this.project(this.rows as View, 0);
    else eachTile(this.rows, (tile, start) => this.project(tile, start));
    for (let start = 0; start < this.rows.rows; start += CACHE_ROWS) {
      withScratch(() => this.updateCache(start, Math.min(CACHE_ROWS, this.rows.rows - start)));
    }
    this.rank = this.span.rank;
    this.measured.fill(0);
  }

  /** Goes back to the span's rank after it was truncated. The cache cannot be wound back, so it is dropped. */
  truncate(): void {
    this.rank = this.span.rank;
    this.allowances.fill(Number.POSITIVE_INFINITY);
    this.measured.fill(0);
  }

  /** Writes the coefficients c of the new vectors, and their t = Y'Ax where that is not the same. */
  private project(tile: View, start: number): void {
    const { span, rank: from } = this;
    const newColumns = (view: View): View => partOf(view, start, from, tile.rows, span.rank - from);
    multiply(tile, transposed(rowsOf(span.duals, from, span.rank)), newColumns(this.coefficients));
    if (this.gains) multiply(tile, transposed(rowsOf(span.images, from, span.rank)), newColumns(this.gains));
  }

  /** The paper's update: the squared error is x'Ax - 2 c't + c'Y'AYc, to which each new vector adds one term. */
  private updateCache(start: number, count: number): void {
    const { span, rank: from, coefficients, gains, sizes, squares, allowances, reaches } = this;
    const added = span.rank - from;
    const folded = workspace(count * added);
    const gram = transposed(rowsOf(span.gram, from, span.rank));
    multiply(partOf(coefficients, start, 0, count, span.rank), gram, rowMajor(folded, count, added));

    const [c, t, vectorSizes] = [coefficients.data, (gains ?? coefficients).data, span.sizes];
    for (let i = 0, row = start; i < count; i++, row++) {
      const inverse = inverseOf(sizes[row]);
      let gained = 0;
      let reached = 0;
      for (let k = 0, at = row * coefficients.rowStride + from; k < added; k++, at++) {
        const share = c[at] * inverse;
        const gain = share * ((2 * t[at] - folded[i * added + k]) * inverse);
        if (gains) t[at] = gain;
        gained += gain;
        reached += Math.abs(share) * vectorSizes[from + k];
      }
      allowances[row] += span.metric.rounding * reached * (2 * reaches[row] + reached);
      allowances[row] += Number.EPSILON * Math.abs(squares[row]);
      squares[row] -= gained;
      reaches[row] += reached;
    }
  }

  /** How far rounding in the product Yc can move a row. */
  private drift(row: number): number {
    return Number.EPSILON * (this.rank + 4) * this.reaches[row];
  }

  private lowerBound(row: number): number {
    const square = this.squares[row] - this.allowances[row];
    return square > 0 && this.sizes[row] >= LEAST_CACHED_SIZE
      ? this.sizes[row] * Math.max(Math.sqrt(square) - this.drift(row), 0)
      : 0;
  }

  /** Like `certify`, but only as tight as it takes to tell which rows are the worst. */
  certifyWorst(): void {
    let level = this.tolerance;
    for (let row = 0; row < this.rows.rows; row++) if (!this.spent[row]) level = Math.max(level, this.lowerBound(row));
    this.certify(level);
  }

  /**
   * Brings `errors` up to date. Each is then on the right side of the tolerance, and overstates by at most `LOOSENESS`
   * of itself or of `level`, give or take the rounding of the reconstruction.
   */
  certify(level: number = this.tolerance): void {
    const { errors, sizes, squares, allowances, tolerance } = this;
    const loose: number[] = [];
    for (let row = 0; row < errors.length; row++) {
      if (this.measured[row] || sizes[row] === 0) continue;
      const lower = this.lowerBound(row);
      // An overflow in the cache gives NaN here, and so does a norm that is not definite. Both fail the test below.
      const upper = sizes[row] * (Math.sqrt(squares[row] + allowances[row]) + this.drift(row));
      const decided = upper <= tolerance || lower > tolerance || tolerance === 0;
      if (decided && sizes[row] >= LEAST_CACHED_SIZE && upper - lower <= LOOSENESS * Math.max(lower, level)) {
        errors[row] = upper;
      } else loose.push(row);
    }
    const step = tileRows(this.span.width);
    for (let at = 0; at < loose.length; at += step) withScratch(() => this.remeasure(loose.slice(at, at + step)));
  }

  /** Restarts the cache of the chosen rows, in rising order, from their explicit residuals. */
  private remeasure(chosen: number[]): void {
    const { span, rank } = this;
    const pick = (from: Rows): View =>
      chosen[chosen.length - 1] - chosen[0] === chosen.length - 1
        ? forKernels(rowsOf(from, chosen[0], chosen[0] + chosen.length))
        : gather(from, chosen);
    const [tile, coefficients] = [pick(this.rows), pick(columnsOf(this.coefficients, 0, rank))];
    const [sizes, squares] = [workspace(tile.rows), workspace(tile.rows)];
    const measure = (): void => {
      span.metric.measureResiduals(tile, coefficients, span.vectors, sizes, squares);
      chosen.forEach((row, i) => {
        this.restart(row, sizes[i], squares[i]);
      });
    };
    measure();
    if (this.tolerance > 0 && chosen.some((row) => this.missesByRounding(row))) {
      this.correct(chosen, residualsOf(tile, coefficients, span.vectors), coefficients);
      measure();
    }
  }

  private restart(row: number, residualSize: number, square: number): void {
    const { metric } = this.span;
    const [size, noise, drift] = [this.sizes[row], noiseAt(this.rank), this.drift(row)];
    const bound = metric.bound(residualSize, square);
    const share = residualSize / size;
    // The noise is a courtesy: it keeps the bound true for those who sum Yc in another order than `reconstruct`.
    this.errors[row] = bound + noise * size;
    this.squares[row] = share * share * square;
    this.allowances[row] = share * share * metric.rounding + drift * (2 * (bound / size) + drift);
    this.measured[row] = 1;
    if (!(bound > 2 * noise * size && bound < Number.POSITIVE_INFINITY)) this.spent[row] = 1;
  }

  /** Whether a row may be over the tolerance only because the long sums behind its coefficients were rounded. */
  private missesByRounding(row: number): boolean {
    const [error, size] = [this.errors[row], this.sizes[row]];
    const worstCase = this.span.metric.rounding * this.reaches[row] ** 2 * size;
    return error > Math.max(this.tolerance, 3 * noiseAt(this.rank) * size) && error < worstCase;
  }

  /** One step of iterative refinement: adds the residuals' own coefficients to those of the rows that need it. */
  private correct(chosen: number[], residuals: View, picked: View): void {
    const { rank, coefficients } = this;
    const corrections = workspace(chosen.length * rank);
    multiply(residuals, transposed(this.span.duals), rowMajor(corrections, chosen.length, rank));
    chosen.forEach((row, i) => {
      if (!this.missesByRounding(row)) return;
      for (let k = 0; k < rank; k++) {
        const corrected = picked.data[i * picked.rowStride + k] + corrections[i * rank + k];
        picked.data[i * picked.rowStride + k] = corrected;
        coefficients.data[row * coefficients.rowStride + k] = corrected;
        this.reaches[row] += (Math.abs(corrections[i * rank + k]) / this.sizes[row]) * this.span.sizes[k];
      }
    });
  }

  /** Whether the row is over the tolerance and a vector of its own could help it. */
  isOpen(row: number): boolean {
    return this.errors[row] > this.tolerance && !this.spent[row];
  }

  /** The best guess at a row's error, where `errors` has the bound. */
  estimate(row: number): number {
    return this.sizes[row] * Math.sqrt(Math.max(this.squares[row], 0));
  }

  /** The open row with the largest error, if there is one. */
  worst(): number | undefined {
    let [found, largest]: [number | undefined, number] = [undefined, -1];
    for (let row = 0; row < this.errors.length; row++) {
      const error = this.isOpen(row) ? this.estimate(row) : -1;
      if (error > largest) [found, largest] = [row, error];
    }
    return found;
  }

  /** The estimated largest error at each rank from `from` to the present, among the rows that `counts`. */
  peaks(from: number, counts: (row: number) => boolean): Float64Array {
    const { rank, gains } = this;
    const { data, rowStride } = gains ?? this.coefficients;
    const peaks = new Float64Array(rank - from + 1);
    for (let row = 0; row < this.errors.length; row++) {
      if (!counts(row)) continue;
      const [size, inverse] = [this.sizes[row], inverseOf(this.sizes[row])];
      // Going back adds squares, so nothing cancels.
      for (let k = rank, square = Math.max(this.squares[row], 0); k >= from; k--) {
        const record = peaks[k - from] * inverse;
        if (square > record * record) peaks[k - from] = size * Math.sqrt(square);
        const entry = k > from ? data[row * rowStride + k - 1] : 0;
        square += gains ? entry : entry * inverse * (entry * inverse);
      }
    }
    return peaks;
  }

  coefficientMatrix(): Float64Matrix {
    const { data, rows, columns } = this.coefficients;
    return columns === this.rank ? { data, rows, columns } : matrixOf(columnsOf(this.coefficients, 0, this.rank));
  }
}

/** Finite even for a size that is zero or subnormal. */
function inverseOf(size: number): number {
  return Math.min(1 / size, Number.MAX_VALUE);
}

function widened(view: View, columns: number): View {
  const wider = rowMajor(new Float64Array(view.rows * columns), view.rows, columns);
  if (view.columns) copyView(view, columnsOf(wider, 0, view.columns));
  return wider;
}
