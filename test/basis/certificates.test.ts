// measured error <= stated error <= tolerance, with the first half decided in exact arithmetic.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decompose } from '../../src/basis/decompose.js';
import { ReducedBasis } from '../../src/basis/reduced-basis.js';
import { seededRandom } from '../../src/support/random.js';
import { onBothBackends } from '../kernels/helpers.js';
import {
  bounds,
  columnMajor,
  distance,
  expectCertified,
  lowRank,
  matrixFrom,
  NORM_KINDS,
  normOf,
  rowOf,
  sliceRows,
} from './helpers.js';

const numRuns = Number(process.env.RBD_TEST_RUNS ?? 80);

const problem = fc
  .record({
    seed: fc.nat(),
    rows: fc.integer({ min: 1, max: 30 }),
    width: fc.integer({ min: 1, max: 40 }),
    rank: fc.integer({ min: 1, max: 20 }),
    decay: fc.constantFrom(1, 0.3, 0.01),
    noise: fc.constantFrom(0, 0, 1e-13, 1e-9, 1e-3),
    scale: fc.constantFrom(1, 1, 1e-200, 1e-115, 1e150, 1e200),
    kind: fc.constantFrom(...NORM_KINDS),
    spread: fc.constantFrom(1, 10, 1e4),
    digits: fc.integer({ min: 0, max: 12 }),
    byColumns: fc.boolean(),
  })
  .map((chosen) => {
    const random = seededRandom(chosen.seed);
    const width = chosen.kind === 'dense' ? Math.ceil(chosen.width / 3) : chosen.width;
    const { data, rows, columns } = lowRank(random, chosen.rows, width, chosen.rank, chosen);
    const matrix = { data: data.map((value) => value * chosen.scale), rows, columns };
    const stored = chosen.byColumns ? columnMajor : (same) => same;
    return { ...chosen, ...normOf(chosen.kind, width, random, chosen.spread), matrix, random, stored };
  });

function toleranceOf({ matrix, entries, digits }) {
  const lengths = Array.from({ length: matrix.rows }, (_, i) => distance(rowOf(matrix, i), undefined, entries));
  return Math.max(...lengths) * 10 ** -digits;
}

function expectWithin({ converged, errors }, tolerance) {
  expect(Math.max(...errors)).toBeLessThanOrEqual(tolerance);
  expect(converged).toBe(true);
}

onBothBackends(() => {
  test('decompose meets any tolerance down to 1e-12 of the rows', () => {
    const property = fc.property(problem, fc.constantFrom('blocked', 'exact'), (given, pivoting) => {
      const tolerance = toleranceOf(given);
      const result = decompose(given.stored(given.matrix), { tolerance, norm: given.norm, pivoting });
      expectCertified(given.matrix, result, result.basis, given.entries, tolerance);
      expectWithin(result, tolerance);
    });
    fc.assert(property, { seed: 1, numRuns });
  });

  test('a stream meets it in any split, and early coefficients stay valid', () => {
    const property = fc.property(problem, fc.integer({ min: 1, max: 12 }), (given, batchRows) => {
      const { matrix, norm, entries, stored } = given;
      const tolerance = toleranceOf(given);
      const basis = new ReducedBasis(matrix.columns, { norm });
      const steps = [];
      for (let start = 0; start < matrix.rows; start += batchRows) {
        const batch = sliceRows(matrix, start, Math.min(start + batchRows, matrix.rows));
        steps.push([batch, basis.extend(stored(batch), { tolerance })]);
      }
      for (const [batch, result] of steps) {
        expectCertified(batch, result, basis, entries, tolerance);
        expectWithin(result, tolerance);
      }
    });
    fc.assert(property, { seed: 2, numRuns });
  });

  test('errors stay true at a capped rank, out of sample, and with the Euclidean projection', () => {
    const property = fc.property(
      problem,
      fc.nat(25),
      fc.constantFrom('norm', 'euclidean'),
      (given, maxRank, projection) => {
        const { matrix, norm, entries, stored } = given;
        const half = sliceRows(matrix, 0, matrix.rows >> 1);
        const result = decompose(stored(half), { maxRank, norm, projection });
        const slack = projection === 'euclidean' ? given.scale * given.spread * 1e-11 : 0;
        expect(result.basis.rank).toBeLessThanOrEqual(maxRank);
        expectCertified(half, result, result.basis, entries, slack);
        expectCertified(matrix, result.basis.project(stored(matrix)), result.basis, entries, slack);
      },
    );
    fc.assert(property, { seed: 3, numRuns });
  });

  test('rows from subnormal to 1e200 share a batch, and those out of reach do not hold up the rest', () => {
    const property = fc.property(problem, fc.constantFrom(0, 1e-206, 1e-6, 1e194), (given, tolerance) => {
      const { random, norm, entries, stored } = given;
      const { rows, columns, data } = lowRank(random, given.rows, given.matrix.columns, given.rank, given);
      const scales = Array.from({ length: rows }, () => [0, 1e-318, 1e-200, 1, 1e200][Math.floor(random() * 5)]);
      const matrix = matrixFrom(rows, columns, (i, j) => data[i * columns + j] * scales[i]);
      const result = decompose(stored(matrix), { tolerance, norm });
      expectCertified(matrix, result, result.basis, entries, tolerance);
      expect(result.converged).toBe(result.errors.every((error) => error <= tolerance));
      result.errors.forEach((error, i) => {
        const reach = 1e-12 * distance(rowOf(matrix, i), undefined, entries) + 1e-318;
        expect(error).toBeLessThanOrEqual(Math.max(tolerance, reach));
      });
    });
    fc.assert(property, { seed: 4, numRuns });
  });

  test('measure bounds the norm of a row, closely', () => {
    const property = fc.property(problem, ({ matrix, norm, entries, stored }) => {
      new ReducedBasis(matrix.columns, { norm }).measure(stored(matrix)).forEach((bound, i) => {
        expect(bounds(bound, rowOf(matrix, i), new Float64Array(matrix.columns), entries)).toBe(true);
        expect(bound).toBeLessThan(distance(rowOf(matrix, i), undefined, entries) * (1 + 1e-10));
      });
    });
    fc.assert(property, { seed: 5, numRuns: numRuns / 2 });
  });

  test('they hold with more rows than a round has candidates', () => {
    const random = seededRandom(6);
    const matrix = lowRank(random, 2500, 12, 12, { decay: 0.1 });
    const { norm, entries } = normOf('diagonal', 12, random);
    const result = decompose(columnMajor(matrix), { tolerance: 1e-9, norm });
    expectCertified(matrix, result, result.basis, entries, 1e-9);
    expectWithin(result, 1e-9);
  });

  test('they hold in a norm whose condition number is 1e12', () => {
    const random = seededRandom(7);
    const norm = matrixFrom(10, 10, (i, j) => (i === j ? 1 + 1e-11 : 1));
    const entries = Array.from(norm.data, (value, at) => [Math.floor(at / 10), at % 10, value]);
    const matrix = lowRank(random, 40, 10, 10, { decay: 0.3 });
    for (const tolerance of [1e-7, 1e-10, 0]) {
      const { basis, coefficients, errors, converged } = decompose(matrix, { tolerance, norm });
      const rebuilt = basis.reconstruct(coefficients);
      expect(errors.every((error, i) => bounds(error, rowOf(matrix, i), rowOf(rebuilt, i), entries))).toBe(true);
      expect(converged).toBe(tolerance > 0);
    }
  });

  test('long constant rows, whose sums round all one way, still reach 1e-13', () => {
    const width = 300_000;
    const matrix = matrixFrom(9, width, (i) => 0.1 * (i + 1));
    const tolerance = 1e-13 * 0.9 * Math.sqrt(width);
    const result = decompose(columnMajor(matrix), { tolerance });
    expectWithin(result, tolerance);
    expect(result.basis.rank).toBe(1);
  });
});
