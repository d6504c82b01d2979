import { expect } from 'vitest';
import { rowMajor } from '../../src/kernels/view.js';
import { plainProduct } from '../kernels/helpers.js';

export function matrixFrom(rows, columns, entry) {
  const data = Float64Array.from({ length: rows * columns }, (_, at) => entry(Math.floor(at / columns), at % columns));
  return { data, rows, columns };
}

export const rowOf = ({ data, columns }, i) => data.subarray(i * columns, (i + 1) * columns);

export function sliceRows({ data, columns }, start, end) {
  return { data: data.slice(start * columns, end * columns), rows: end - start, columns };
}

export function columnMajor({ data, rows, columns }) {
  const turned = data.map((_, at) => data[(at % rows) * columns + Math.floor(at / rows)]);
  return { data: turned, rows, columns, order: 'column-major' };
}

/** Rows that mix `rank` random directions, each `decay` times the one before, plus uniform noise. */
export function lowRank(random, rows, columns, rank, { decay = 1, noise = 0 } = {}) {
  const directions = matrixFrom(rank, columns, (k) => decay ** k * (random() - 0.5));
  const mixes = matrixFrom(rows, rank, () => random() - 0.5);
  const { data } = plainReconstruct(mixes, directions);
  return { data: data.map((value) => value + noise * (random() - 0.5)), rows, columns };
}

/** Coefficients may have fewer columns than there are vectors. */
export function plainReconstruct(coefficients, vectors) {
  const { rows, columns: rank } = coefficients;
  const out = rowMajor(new Float64Array(rows * vectors.columns), rows, vectors.columns);
  plainProduct(rowMajor(coefficients.data, rows, rank), rowMajor(vectors.data, rank, vectors.columns), out);
  return out;
}

/** A norm of each kind, with its non-zero entries as [i, j, value]. `spread` widens the range of the diagonal. */
export function normOf(kind, width, random, spread = 10) {
  const roots = Array.from({ length: width }, () => spread ** (random() - 0.5));
  const indices = roots.map((_, j) => j);
  if (kind === 'identity') return { norm: undefined, entries: indices.map((j) => [j, j, 1]) };
  if (kind === 'diagonal') {
    return {
      norm: Float64Array.from(roots, (root) => root * root),
      entries: roots.map((root, j) => [j, j, root * root]),
    };
  }
  const shape = kind === 'dense' ? (gap) => (-0.7) ** gap : (gap) => [2.1, -1][gap] ?? 0;
  const entry = (i, j) => shape(Math.abs(i - j)) * (roots[i] * roots[j]);
  const entries = indices.flatMap((i) => indices.map((j) => [i, j, entry(i, j)]).filter(([, , value]) => value !== 0));
  if (kind === 'dense') return { norm: matrixFrom(width, width, entry), entries };
  const rowOffsets = [0, ...indices.map((i) => entries.findLastIndex(([row]) => row === i) + 1)];
  return {
    norm: { rowOffsets, columnIndices: entries.map(([, j]) => j), values: entries.map(([, , v]) => v) },
    entries,
  };
}

export const NORM_KINDS = ['identity', 'diagonal', 'dense', 'sparse'];

/** A finite double times 2^1074, which is always whole. */
function exact(value) {
  const [bits] = new BigUint64Array(Float64Array.of(Math.abs(value)).buffer);
  const [exponent, fraction] = [bits >> 52n, BigInt.asUintN(52, bits)];
  const magnitude = exponent ? (fraction + (1n << 52n)) << (exponent - 1n) : fraction;
  return value < 0 ? -magnitude : magnitude;
}

/** Whether `bound` is at least the norm of `x - y`, decided in exact arithmetic. */
export function bounds(bound, x, y, entries) {
  const gaps = Array.from(x, (value, j) => exact(value) - exact(y[j]));
  const square = entries.reduce((sum, [i, j, value]) => sum + gaps[i] * gaps[j] * exact(value), 0n);
  return (exact(bound) ** 2n) << 1074n >= square;
}

/** The norm of `x - y` in floating point, scaled before it is squared. */
export function distance(x, y, entries) {
  const gaps = Array.from(x, (value, j) => value - (y?.[j] ?? 0));
  const unit = gaps.reduce((most, gap) => Math.max(most, Math.abs(gap)), 0);
  return unit && unit * Math.sqrt(entries.reduce((sum, [i, j, a]) => sum + (gaps[i] / unit) * a * (gaps[j] / unit), 0));
}

/** Every stated error must bound the true one, and exceed it by at most about 1% of it or of the tolerance. */
export function expectCertified(matrix, { coefficients, errors }, basis, entries, tolerance = 0) {
  const rebuilt = plainReconstruct(coefficients, basis.vectors);
  expect(errors).toHaveLength(matrix.rows);
  errors.forEach((stated, i) => {
    const [x, y] = [rowOf(matrix, i), rowOf(rebuilt, i)];
    const measured = distance(x, y, entries);
    const allowed = measured + 0.011 * Math.max(measured, tolerance) + 1e-13 * distance(x, undefined, entries) + 1e-322;
    if (!bounds(stated, x, y, entries) || stated > allowed)
      expect.fail(`row ${i}: error ${measured}, stated ${stated}`);
  });
}

export function failure(code, text) {
  return expect.objectContaining({ name: 'RbdError', code, message: expect.stringContaining(text) });
}
