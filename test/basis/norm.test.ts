import { expect, test } from 'vitest';
import { ReducedBasis } from '../../src/basis/reduced-basis.js';
import { failure, matrixFrom } from './helpers.js';

const dense = (...data) => ({ data: Float64Array.from(data), rows: 3, columns: 3 });
const sparse = (rowOffsets, columnIndices, values) => ({ rowOffsets, columnIndices, values });
// Every 2 x 2 block is definite, but (1, 1, 1) has x'Ax = -0.6.
const indefinite = dense(1, -0.6, -0.6, -0.6, 1, -0.6, -0.6, -0.6, 1);

test.each([
  [Float64Array.of(1, 1), 'rows have 3 values, but there are 2 weights'],
  [Float64Array.of(1, 0, 1), 'weight 1 is 0'],
  [Float64Array.of(1, 1, Number.NaN), 'weight 2 is NaN'],
  [matrixFrom(2, 2, () => 1), 'must be 3 x 3, found 2 x 2'],
  [dense(1, 0.5, 0, 0.4, 1, 0, 0, 0, 1), 'not symmetric: entry (1, 0) is 0.4 and entry (0, 1) is 0.5'],
  [dense(1, 0, 0, 0, -1, 0, 0, 0, 1), 'entry (1, 1) is -1'],
  [dense(1, 0, Number.NaN, 0, 1, 0, 0, 0, 1), 'entries must be finite'],
  [indefinite, 'not positive definite: its leading 3 x 3 block'],
  [sparse([0, 1, 2], [0, 1], [1, 1]), 'rowOffsets must have 4, found 3'],
  [sparse([0, 2, 1, 3], [0, 1, 2], [1, 1, 1]), 'offset 2 is 1'],
  [sparse([0, 1, 2, 3], [0, 1], [1, 1, 1]), '2 columnIndices for 3 values'],
  [sparse([0, 1, 2, 3], [0, 1, 3], [1, 1, 1]), 'row 2 has an entry in column 3'],
  [sparse([0, 1, 1, 2], [0, 2], [1, 1]), 'entry (1, 1) is 0'],
  [sparse([0, 2, 3, 4], [0, 0, 1, 2], [1, 1, 1, 1]), 'entry (0, 0) is given twice'],
  [sparse([0, 2, 3, 4], [0, 1, 1, 2], [1, 0.5, 1, 1]), 'entry (1, 0) is absent'],
  [sparse([0, 2, 4, 5], [0, 1, 0, 1, 2], [1, 2, 2, 1, 1]), 'not positive definite: entry (0, 1)'],
])('refuses a bad norm (%#)', (norm, message) => {
  expect(() => new ReducedBasis(3, { norm })).toThrow(failure('BAD_OPTION', message));
});

test('a sparse matrix that a residual shows to be indefinite is an error, and leaves the basis unchanged', () => {
  const basis = new ReducedBasis(3, { norm: sparse([0, 3, 6, 9], [0, 1, 2, 0, 1, 2, 0, 1, 2], indefinite.data) });
  const axes = matrixFrom(3, 3, (i, j) => Number(i === j));
  expect(() => basis.extend(axes, { tolerance: 1e-6 })).toThrow(failure('BAD_OPTION', 'not positive definite'));
  expect(basis.rank).toBe(0);
});

test('sparse rows may come in any order, and the norm is copied', () => {
  const norm = sparse(Int32Array.of(0, 2, 4, 5), [1, 0, 1, 0, 2], [-1, 2, 3, -1, 5]);
  const basis = new ReducedBasis(3, { norm });
  norm.values.fill(0);
  expect(basis.project(matrixFrom(1, 3, (_, j) => j + 1)).errors[0] ** 2).toBeCloseTo(2 - 4 + 12 + 45, 9);
});

test('a sparse norm works at a width where a dense one would need 320 GB', () => {
  const width = 200_000;
  const indices = Uint32Array.from({ length: width + 1 }, (_, j) => j);
  const basis = new ReducedBasis(width, {
    norm: sparse(indices, indices.subarray(0, width), new Float64Array(width).fill(4)),
  });
  const { coefficients } = basis.extend(
    matrixFrom(1, width, () => 1),
    { tolerance: 1e-6 },
  );
  expect(coefficients.data[0]).toBeCloseTo(2 * Math.sqrt(width), 6);
});
