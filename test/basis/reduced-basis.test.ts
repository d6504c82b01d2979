import { describe, expect, test } from 'vitest';
import { ReducedBasis } from '../../src/basis/reduced-basis.js';
import { seededRandom } from '../../src/support/random.js';
import {
  columnMajor,
  expectCertified,
  failure,
  lowRank,
  matrixFrom,
  normOf,
  plainReconstruct,
  sliceRows,
} from './helpers.js';

const random = seededRandom(1);
const sample = lowRank(random, 90, 70, 50, { decay: 0.8 });
const { entries } = normOf('identity', 70, random);

function fitted(matrix, options, batchRows = matrix.rows) {
  const basis = new ReducedBasis(matrix.columns);
  for (let start = 0; start < matrix.rows; start += batchRows) {
    basis.extend(sliceRows(matrix, start, Math.min(start + batchRows, matrix.rows)), options);
  }
  return basis;
}

test('growing changes no earlier vector, and a clone grows apart', () => {
  const basis = fitted(sample, { maxRank: 5 });
  const [view, copy, clone] = [basis.vectors, basis.vectors.data.slice(), basis.clone()];
  const saved = clone.toBytes();
  basis.extend(sample, { tolerance: 1e-9 });
  expect(basis.rank).toBe(50);
  expect(basis.vectors.data.subarray(0, 5 * 70)).toEqual(copy);
  expect(view.data).toEqual(copy);
  expect(clone.toBytes()).toEqual(saved);

  const grown = basis.toBytes();
  expectCertified(sample, clone.extend(sample, { maxRank: 9 }), clone, entries);
  expect(basis.toBytes()).toEqual(grown);
});

test('at its own rank a basis is frozen, and errors fall on the right side of the tolerance', () => {
  const basis = fitted(sliceRows(sample, 0, 60), { maxRank: 45 });
  const saved = basis.toBytes();
  const worst = Math.max(
    ...basis.project(sample).errors.map((_, i) => {
      const row = sliceRows(sample, i, i + 1);
      const rebuilt = basis.reconstruct(basis.project(row).coefficients);
      return Math.hypot(...row.data.map((value, j) => value - rebuilt.data[j]));
    }),
  );
  const verdicts = [1 - 1e-8, 1 + 1e-8].map((share) => basis.extend(sample, { tolerance: share * worst, maxRank: 45 }));
  expect(verdicts.map(({ converged }) => converged)).toEqual([false, true]);
  expect(basis.toBytes()).toEqual(saved);
  expect(() => basis.extend(sample, { maxRank: 44 })).toThrow(failure('BAD_OPTION', 'has rank 45 already'));
});

test('reconstruct is the in-order product, for short, float32 and column-major coefficients too', () => {
  const basis = fitted(sample, { maxRank: 8 });
  for (const rank of [0, 3, 8]) {
    const coefficients = matrixFrom(5, rank, () => Math.fround(random()));
    const single = columnMajor({ ...coefficients, data: Float32Array.from(coefficients.data) });
    const { data } = plainReconstruct(coefficients, basis.vectors);
    expect(basis.reconstruct(coefficients)).toEqual({ data, rows: 5, columns: 70 });
    expect(basis.reconstruct(single).data).toEqual(data);
  }
  expect(() => basis.reconstruct(matrixFrom(1, 9, () => 0))).toThrow(failure('BAD_INPUT', '9 coefficients'));
});

test.each([Number.NaN, Number.NEGATIVE_INFINITY])('%d is named by row and column, and changes nothing', (value) => {
  const basis = fitted(sample, { maxRank: 2 });
  const saved = basis.toBytes();
  const bad = matrixFrom(2000, 70, (i, j) => (i === 1812 && j === 41 ? value : random()));
  for (const input of [bad, columnMajor(bad)]) {
    const named = failure('BAD_INPUT', `row 1812, column 41: found ${value}`);
    expect(() => basis.extend(input, { tolerance: 0.1 })).toThrow(named);
    expect(() => basis.project(input)).toThrow(expect.objectContaining({ cause: { row: 1812, column: 41, value } }));
  }
  expect(basis.toBytes()).toEqual(saved);
});

test('refuses a bad width, and rows of another width', () => {
  expect(() => new ReducedBasis(0)).toThrow(failure('BAD_OPTION', 'width must be'));
  expect(() => new ReducedBasis(3).project(sample)).toThrow(
    failure('BAD_INPUT', '70 values, but the basis has width 3'),
  );
});

describe('merge', () => {
  const [width, shards, shardRows] = [120, 16, 150];
  const noisy = lowRank(random, shards * shardRows, width, 30, { decay: 0.8, noise: 1e-3 });
  // A pulse that wanders, so that each shard sees only part of the space, and each batch only a little that is new.
  const drifting = matrixFrom(shards * shardRows, width, (i, j) => Math.exp(-(((j - i / 20) / 12) ** 2)));

  function mergeInTree(bases, options) {
    if (bases.length === 1) return ReducedBasis.fromBytes(bases[0].toBytes());
    const halves = [bases.slice(0, bases.length / 2), bases.slice(bases.length / 2)];
    return ReducedBasis.merge(
      halves.map((half) => mergeInTree(half, options)),
      options,
    );
  }

  test.each([
    ['noisy', noisy, 0.02, shardRows],
    ['noisy', noisy, 0.02, 1],
    ['drifting', drifting, 1e-4, shardRows],
    ['drifting', drifting, 1e-4, 1],
  ])('keeps %s shards near the tolerance, at the rank of one pass (%#)', (_, matrix, tolerance, batchRows) => {
    const parts = Array.from({ length: shards }, (_, i) => sliceRows(matrix, i * shardRows, (i + 1) * shardRows));
    const bases = parts.map((part) => fitted(part, { tolerance }, batchRows));
    const merged = mergeInTree(bases, { tolerance });
    expect(mergeInTree(bases, { tolerance }).toBytes()).toEqual(merged.toBytes());
    expect(Math.max(...merged.project(matrix).errors)).toBeLessThan(5 * tolerance);
    expect(merged.extend(matrix, { tolerance }).converged).toBe(true);
    expect(merged.rank).toBeLessThanOrEqual(1.2 * fitted(matrix, { tolerance }, shardRows).rank);
  });

  test('weighs a vector by the rows that use it, not only by the row that gave it', () => {
    const basis = fitted({ data: Float64Array.of(1, 0, 0, 0.5, 0, 100), rows: 3, columns: 2 }, { tolerance: 0.1 }, 1);
    expect([...ReducedBasis.merge([basis], { maxRank: 1 }).vectors.data]).toEqual([0, 1]);
  });

  test('takes empty bases, and refuses unlike ones', () => {
    const merging =
      (...bases) =>
      () =>
        ReducedBasis.merge(bases, { tolerance: 1 });
    const weighted = (weight) => new ReducedBasis(2, { norm: Float64Array.of(1, weight) });
    expect(merging(weighted(2), weighted(2))().rank).toBe(0);
    expect(merging()).toThrow(failure('BAD_INPUT', 'at least one'));
    expect(merging(weighted(2), new ReducedBasis(3))).toThrow(failure('BAD_INPUT', 'basis 1 has width 3'));
    expect(merging(weighted(2), weighted(3))).toThrow(failure('BAD_INPUT', 'basis 1 has another norm'));
  });
});
