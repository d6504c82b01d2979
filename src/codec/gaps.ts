// Fits each row that has gaps to the values it does have.
import { countNonZero, lineOf, transpose } from '../kernels/elementwise.js';
import { doubles, withScratch } from '../kernels/wasm.js';

/** Steps of conjugate gradients for one row. Stopping early also keeps a row of mostly gaps from a wild fit. */
const MAX_STEPS = 8;
/** A row is done when its gaps are this close to their prediction: a mean square, in scales. */
const SETTLED = 1e-3;

/** The columns of each row's gaps. Columns whose scale is zero play no part in the fit. */
export interface Gaps {
  starts: Int32Array;
  columns: Int32Array;
}

export function findGaps(marks: Uint8Array, rows: number, scales: Float64Array): Gaps | undefined {
  if (countNonZero(marks) === 0) return undefined;
  const gappy = [...scales.keys()].filter((j) => scales[j] !== 0 && countNonZero(lineOf(marks, j, rows)));
  if (gappy.length === 0) return undefined;
  const starts = new Int32Array(rows + 1);
  for (const j of gappy) for (let i = 0; i < rows; i++) if (marks[j * rows + i]) starts[i + 1]++;
  for (let i = 0; i < rows; i++) starts[i + 1] += starts[i];
  const columns = new Int32Array(starts[rows]);
  const next = starts.slice();
  for (const j of gappy) for (let i = 0; i < rows; i++) if (marks[j * rows + i]) columns[next[i]++] = j;
  return { starts, columns };
}

/** `out = matrix[columns] vector`, for a matrix with a line for each column. */
function predictAt(matrix: Float64Array, columns: Int32Array, vector: Float64Array, out: Float64Array): void {
  const rank = vector.length;
  for (let g = 0; g < columns.length; g++) {
    let sum = 0;
    for (let k = 0, at = columns[g] * rank; k < rank; k++) sum += matrix[at + k] * vector[k];
    out[g] = sum;
  }
}

/** The transpose of `predictAt`. */
function projectFrom(matrix: Float64Array, columns: Int32Array, values: Float64Array, out: Float64Array): void {
  const rank = out.length;
  out.fill(0);
  for (let g = 0; g < columns.length; g++) {
    for (let k = 0, at = columns[g] * rank, value = values[g]; k < rank; k++) out[k] += matrix[at + k] * value;
  }
}

function dot(a: Float64Array, b: Float64Array, count: number): number {
  let sum = 0;
  for (let g = 0; g < count; g++) sum += a[g] * b[g];
  return sum;
}

/**
 * Corrects `coefficients` (a line for each vector) that were projected with zeros in the gaps: finds the gap values
 * that the fit itself would predict. `vectors` and their `projector` have a line for each vector, in scratch.
 */
export function fitAroundGaps(
  { starts, columns }: Gaps,
  vectors: Float64Array,
  projector: Float64Array,
  coefficients: Float64Array,
): void {
  const rows = starts.length - 1;
  const rank = coefficients.length / rows;
  const width = vectors.length / rank;
  withScratch(() => {
    const [forward, backward, byRow] = [doubles(vectors.length), doubles(vectors.length), doubles(coefficients.length)];
    transpose(vectors, forward, rank, width);
    transpose(projector, backward, rank, width);
    transpose(coefficients, byRow, rank, rows);
    const [miss, direction, image, change] = [doubles(width), doubles(width), doubles(width), doubles(rank)];
    for (let i = 0; i < rows; i++) {
      const gaps = columns.subarray(starts[i], starts[i + 1]);
      const count = gaps.length;
      if (count === 0 || count === width) continue;
      const row = lineOf(byRow, i, rank);
      predictAt(forward, gaps, row, miss);
      direction.set(miss.subarray(0, count));
      for (let step = 0, size = dot(miss, miss, count); step < MAX_STEPS && size > SETTLED * count; step++) {
        projectFrom(backward, gaps, direction, change);
        predictAt(forward, gaps, change, image);
        const length = dot(direction, direction, count);
        const curvature = length - dot(direction, image, count);
        // The values at hand say next to nothing about this direction.
        if (!(curvature > 1e-3 * length)) break;
        const stride = size / curvature;
        for (let k = 0; k < rank; k++) row[k] += stride * change[k];
        for (let g = 0; g < count; g++) miss[g] -= stride * (direction[g] - image[g]);
        const before = size;
        size = dot(miss, miss, count);
        for (let g = 0; g < count; g++) direction[g] = miss[g] + (size / before) * direction[g];
      }
    }
    transpose(byRow, coefficients, rows, rank);
  });
}
