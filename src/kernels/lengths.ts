// Euclidean lengths of rows, safe from overflow and underflow.
import { backend } from './backend.js';
import { subtractProduct } from './product.js';
import { rowMajor, rowsOf, type View } from './view.js';

/** A sum of squares above this has lost nothing that counts to underflow. */
const LEAST_SAFE_SUM = 1e-280;

/**
 * Writes the length of each row of `a`, its columns first multiplied by `scales`. Only a row of zeros has length zero,
 * and one that holds NaN or an infinity has length NaN. A subnormal length is rounded up.
 */
export function rowLengths(a: View, scales: Float64Array | undefined, out: Float64Array): void {
  backend().squares(a, scales, out);
  for (let i = 0; i < a.rows; i++) {
    out[i] = isSafe(out[i]) ? Math.sqrt(out[i]) : rescaledLength(a, i, scales);
  }
}

/** The `rowLengths` of `x - a b`, the product being that of `multiplyInOrder`. */
export function residualLengths(x: View, a: View, b: View, scales: Float64Array | undefined, out: Float64Array): void {
  backend().distances(x, a, b, scales, out);
  let residual: View | undefined;
  for (let i = 0; i < x.rows; i++) {
    if (isSafe(out[i])) {
      out[i] = Math.sqrt(out[i]);
      continue;
    }
    residual ??= rowMajor(new Float64Array(x.columns), 1, x.columns);
    subtractProduct(rowsOf(x, i, i + 1), rowsOf(a, i, i + 1), b, residual);
    out[i] = rescaledLength(residual, 0, scales);
  }
}

function isSafe(sum: number): boolean {
  return sum > LEAST_SAFE_SUM && sum < Number.POSITIVE_INFINITY;
}

function rescaledLength(a: View, row: number, scales: Float64Array | undefined): number {
  const { data, columns, columnStride } = a;
  const start = row * a.rowStride;
  let largest = 0;
  for (let j = 0; j < columns; j++) largest = Math.max(largest, Math.abs(data[start + j * columnStride]));
  if (largest === 0) return 0;

  // Scales lie within 1e±152, so the sum can neither overflow nor vanish.
  let sum = 0;
  for (let j = 0; j < columns; j++) {
    const value = (data[start + j * columnStride] / largest) * (scales ? scales[j] : 1);
    sum += value * value;
  }
  return largest * Math.sqrt(sum) + Number.MIN_VALUE;
}
