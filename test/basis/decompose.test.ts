import { describe, expect, test } from 'vitest';
import { decompose } from '../../src/basis/decompose.js';
import { seededRandom } from '../../src/support/random.js';
import {
  columnMajor,
  distance,
  failure,
  lowRank,
  matrixFrom,
  NORM_KINDS,
  normOf,
  plainReconstruct,
  rowOf,
} from './helpers.js';

/** The paper's Algorithm 1, step for step. X[j] is its column j, and whatever meets epsilon is in the A-norm. */
function algorithm1(X, epsilon, dMax, first, entries) {
  const dot = (u, v) => u.reduce((sum, value, j) => sum + value * v[j], 0);
  const [Y, T, pivots, history] = [[], [], [], []];
  let [d, current, i] = [1, Number.POSITIVE_INFINITY, first];
  while (d <= dMax && current > epsilon) {
    let v = X[i];
    for (const xi of Y) {
      const overlap = dot(v, xi);
      v = v.map((value, j) => value - overlap * xi[j]);
    }
    const length = Math.sqrt(dot(v, v));
    if (distance(v, undefined, entries) < epsilon) break;
    Y.push(v.map((value) => value / length));
    T.push(X.map((x) => dot(Y[d - 1], x)));
    pivots.push(i);
    const errors = X.map((x, j) =>
      distance(
        x,
        x.map((_, p) => Y.reduce((sum, xi, k) => sum + xi[p] * T[k][j], 0)),
        entries,
      ),
    );
    current = Math.max(...errors);
    i = errors.indexOf(current);
    history.push(current);
    if (current > epsilon) d++;
  }
  return { Y, T, pivots, history };
}

const rowsOf = (matrix) => Array.from({ length: matrix.rows }, (_, i) => rowOf(matrix, i));
const largestGap = (a, b) => Math.max(...Array.from(a, (value, at) => Math.abs(value - b[at])));
const sample = lowRank(seededRandom(1), 50, 30, 14, { decay: 0.6 });

/** The true largest error with the first `rank` vectors. */
function worstAt(matrix, { basis, coefficients }, rank, entries) {
  const leading = matrixFrom(matrix.rows, rank, (i, k) => coefficients.data[i * basis.rank + k]);
  const rebuilt = plainReconstruct(leading, basis.vectors);
  return rowsOf(matrix).map((x, i) => distance(x, rowOf(rebuilt, i), entries));
}

describe('exact pivoting', () => {
  test.each(NORM_KINDS)('with the Euclidean projection is Algorithm 1, scored in the %s norm', (kind) => {
    const { norm, entries } = normOf(kind, 30, seededRandom(2), 2);
    for (const [tolerance, maxRank] of [
      [1e-2, 30],
      [1e-9, 6],
    ]) {
      const paper = algorithm1(rowsOf(sample), tolerance, maxRank, 7, entries);
      const ours = decompose(sample, {
        tolerance,
        maxRank,
        norm,
        start: 7,
        pivoting: 'exact',
        projection: 'euclidean',
      });
      expect(ours.pivots).toEqual(paper.pivots);
      expect(
        largestGap(
          ours.basis.vectors.data,
          paper.Y.flatMap((xi) => [...xi]),
        ),
      ).toBeLessThan(1e-10);
      expect(largestGap(columnMajor(ours.coefficients).data, paper.T.flat())).toBeLessThan(1e-10);
      expect(largestGap(ours.history, paper.history)).toBeLessThan(1e-9);
      expect(ours.converged).toBe(maxRank === 30);
    }
  });

  test('follows the true errors far below the cancellation floor', () => {
    const matrix = lowRank(seededRandom(3), 60, 40, 14, { decay: 0.1 });
    const result = decompose(matrix, { maxRank: 12, pivoting: 'exact' });
    const { entries } = normOf('identity', 40, Math.random);
    for (let rank = 1; rank < 12; rank++) {
      const errors = worstAt(matrix, result, rank, entries);
      expect(errors[result.pivots[rank]] / Math.max(...errors)).toBeGreaterThan(0.98);
      expect(result.history[rank - 1] / Math.max(...errors)).toBeCloseTo(1, 2);
    }
    expect(result.history[10]).toBeLessThan(1e-9);
  });
});

describe('blocked pivoting', () => {
  // Each of 30 neighbouring short rows has a direction of its own, which no sample of the long rows would find.
  const random = seededRandom(4);
  const smooth = lowRank(random, 3000, 60, 25, { decay: 0.5 });
  const hidden = matrixFrom(3000, 60, (i, j) =>
    i >= 900 && i < 930 ? 0.01 * (random() - 0.5) : smooth.data[i * 60 + j],
  );
  const { entries } = normOf('identity', 60, random);

  test('takes no pivot with under a quarter of the worst error', () => {
    const result = decompose(hidden, { maxRank: 20 });
    for (let rank = 1; rank < 20; rank++) {
      const errors = worstAt(hidden, result, rank, entries);
      expect(errors[result.pivots[rank]] / Math.max(...errors)).toBeGreaterThan(0.24);
      expect(result.history[rank - 1] / Math.max(...errors)).toBeCloseTo(1, 2);
    }
  });

  test('needs about the rank of exact pivoting', () => {
    const [blocked, exact] = ['blocked', 'exact'].map((pivoting) => decompose(hidden, { tolerance: 1e-4, pivoting }));
    expect(blocked.converged).toBe(true);
    expect(blocked.basis.rank).toBeLessThanOrEqual(exact.basis.rank + 2);
  });
});

test.each(NORM_KINDS)('the default projection gives vectors orthonormal in the %s norm', (kind) => {
  const { norm, entries } = normOf(kind, 30, seededRandom(5));
  const vectors = rowsOf(decompose(sample, { tolerance: 1e-11, norm }).basis.vectors);
  const products = vectors.flatMap((u) =>
    vectors.map((v) => entries.reduce((sum, [i, j, a]) => sum + u[i] * a * v[j], 0)),
  );
  expect(vectors).toHaveLength(14);
  expect(largestGap(products, matrixFrom(14, 14, (i, j) => Number(i === j)).data)).toBeLessThan(1e-13);
});

test('starts at the longest row, or where it is told, or where a seed says', () => {
  const first = (start) => decompose(sample, { maxRank: 1, start }).pivots[0];
  const lengths = rowsOf(sample).map((row) => Math.hypot(...row));
  expect(first(undefined)).toBe(lengths.indexOf(Math.max(...lengths)));
  expect(first(11)).toBe(11);
  expect(first({ seed: 5 })).toBe(first({ seed: 5 }));
  expect(new Set([1, 2, 3, 4, 5].map((seed) => first({ seed }))).size).toBeGreaterThan(2);
  expect(
    decompose(
      matrixFrom(2, 2, (i) => i),
      { maxRank: 2, start: 0 },
    ).pivots,
  ).toEqual([1]);
});

test('takes float32 and column-major input, and leaves it as it was', () => {
  const single = { ...sample, data: Float32Array.from(sample.data) };
  const expected = decompose({ ...sample, data: Float64Array.from(single.data) }, { maxRank: 9 });
  for (const input of [single, columnMajor(single)]) {
    const before = input.data.slice();
    const result = decompose(input, { maxRank: 9 });
    expect(result.pivots).toEqual(expected.pivots);
    expect(largestGap(result.coefficients.data, expected.coefficients.data)).toBeLessThan(1e-13);
    expect(input.data).toEqual(before);
  }
});

test('no rows, and rows of zeros, give rank 0', () => {
  for (const rows of [0, 3]) {
    const result = decompose(
      matrixFrom(rows, 4, () => 0),
      { tolerance: 0, start: { seed: 1 } },
    );
    expect(result).toMatchObject({ pivots: [], history: [], converged: true, coefficients: { rows, columns: 0 } });
    expect(result.errors).toEqual(new Float64Array(rows));
  }
});

test('without a tolerance, stops at the rank of the data', () => {
  const result = decompose(
    matrixFrom(20, 9, (i, j) => i + j),
    { maxRank: 9 },
  );
  expect([result.basis.rank, result.converged]).toEqual([2, true]);
  expect(decompose(sample, { maxRank: 3 }).converged).toBe(false);
});

test.each([
  [{}, 'give a tolerance, a maxRank or both'],
  [{ tolerence: 1 }, 'unknown option "tolerence"'],
  [{ tolerance: -1 }, 'tolerance must be'],
  [{ maxRank: 2, start: 50 }, 'start is 50, but the matrix has only 50 rows'],
  [{ maxRank: 2, start: 'random' }, 'start must be the index of a row, or { seed }'],
  [{ maxRank: 2, norm: [1, 2] }, 'norm must be a Float64Array'],
])('refuses the options %j', (options, message) => {
  expect(() => decompose(sample, options)).toThrow(failure('BAD_OPTION', message));
});

test.each([
  [[[1, 2]], 'must be { data, rows, columns }'],
  [{ ...sample, rows: 49 }, 'is 49 x 30 and must hold 1470 values, found 1500'],
  [{ ...sample, rows: '50' }, 'whole numbers of rows and columns'],
  [{ ...sample, order: 'F' }, '"row-major" or "column-major"'],
  [matrixFrom(3, 0, () => 0), 'has no columns'],
  [matrixFrom(1, 9, () => 1e308), 'row 0: its norm overflows float64'],
])('refuses a bad matrix (%#)', (matrix, message) => {
  expect(() => decompose(matrix, { maxRank: 1 })).toThrow(failure('BAD_INPUT', message));
});
