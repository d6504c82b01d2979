// The promise itself: whatever goes in, each value or row comes back within its bound.
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compress, decompress } from '../../src/index.js';
import { seededRandom } from '../../src/support/random.js';
import {
  batchOf,
  distance,
  listOf,
  lowRankRows,
  rowsOf,
  split,
  through,
  valuesOf,
  wideBatch,
} from '../support/tables.js';

const restore = (batches, options) =>
  through(batches, compress.asStream({ onWarning() {}, ...options }), decompress.asStream());

const clamp = (low, high) => (value) => Math.max(low, Math.min(high, Math.round(value)));
const big = (low, high, base) => (value) => {
  const whole = base + BigInt(clamp(-1e20, 1e20)(value));
  return whole < low ? low : whole > high ? high : whole;
};
const TYPES = [
  [new arrow.Float64(), (value) => value],
  [new arrow.Float32(), (value) => value],
  [new arrow.Float16(), (value) => value],
  [new arrow.Int8(), clamp(-128, 127)],
  [new arrow.Uint16(), clamp(0, 65_535)],
  [new arrow.Int32(), clamp(-(2 ** 31), 2 ** 31 - 1)],
  [new arrow.Uint32(), clamp(0, 2 ** 32 - 1)],
  [new arrow.Int64(), big(-(2n ** 63n), 2n ** 63n - 1n, -(2n ** 63n) + 50n)],
  [new arrow.Int64(), big(-(2n ** 63n), 2n ** 63n - 1n, 0n)],
  [new arrow.Uint64(), big(0n, 2n ** 64n - 1n, 2n ** 64n - 50n)],
];
const SPECIALS = [
  null,
  Number.NaN,
  Number.POSITIVE_INFINITY,
  Number.NEGATIVE_INFINITY,
  -9999,
  9.96921e36,
  -0,
  5e-324,
  Number.MAX_VALUE,
];
const SHAPES = {
  plain: (value) => value,
  decimal: (value) => Math.round(value * 100) / 100,
  positive: (value) => Math.max(0, value),
  shifted: (value) => value + 1e4,
  levels: (value) => Math.round(2 * value) * Math.PI,
};

const anyTable = fc.record({
  rows: fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 30, max: 300 })),
  columns: fc.array(
    fc.record({
      type: fc.nat(TYPES.length - 1),
      layout: fc.constantFrom('scalar', 'scalar', 'list', 'fixed', 'ragged'),
      shape: fc.constantFrom(...Object.keys(SHAPES)),
    }),
    { minLength: 1, maxLength: 5 },
  ),
  scale: fc.constantFrom(1, 1, 300, 1e6, 1e19, 1e-7, 1e200, 1e-200, 1e307, 1e-310),
  noise: fc.constantFrom(0, 0.001, 1),
  gaps: fc.constantFrom(0, 0, 0.02, 0.6),
  batchRows: fc.integer({ min: 1, max: 200 }),
  flushRows: fc.constantFrom(undefined, undefined, 40),
  seed: fc.nat(),
});

function build({ rows, columns, scale, noise, gaps, seed }) {
  const random = seededRandom(seed);
  const source = lowRankRows({ rows, width: 20 * columns.length, rank: 2, noise, seed });
  const entries = columns.map(({ type, layout, shape }, k) => {
    const [arrowType, convert] = TYPES[type];
    const cell = (value) => {
      if (random() >= gaps) return convert(SHAPES[shape](value) * scale);
      return type < 3 ? SPECIALS[Math.floor(random() ** 2 * SPECIALS.length)] : null;
    };
    const lengths = { list: () => 20, fixed: () => 7, ragged: () => Math.floor(21 * random() ** 3) }[layout];
    if (!lengths) return [`c${k}`, [arrowType, source.map((row) => cell(row[20 * k]))]];
    const lists = source.map((row) => (random() < gaps / 3 ? null : row.slice(20 * k, 20 * k + lengths()).map(cell)));
    return [
      `c${k}`,
      [
        layout === 'fixed' ? new arrow.FixedSizeList(7, new arrow.Field('item', arrowType, true)) : listOf(arrowType),
        lists,
      ],
    ];
  });
  return batchOf(Object.fromEntries(entries));
}

const finiteOf = (values) => values.flat().filter((value) => typeof value === 'bigint' || Number.isFinite(value));

function rangeOf(values) {
  // Math.min and Math.max take no bigint.
  const sorted = finiteOf(values).sort((a, b) => Number(a - b));
  return sorted.length && Number(sorted.at(-1) - sorted[0]);
}

function checkAll(boundsArbitrary, check, seed) {
  return fc.assert(
    fc.asyncProperty(anyTable, boundsArbitrary, async (table, share) => {
      const batch = build(table);
      await check(batch, share, table.scale, (options) =>
        restore(split(batch, table.batchRows), { ...options, columns: ['*'], flushRows: table.flushRows }),
      );
    }),
    { seed: Number(process.env.RBD_TEST_SEED ?? seed), numRuns: Number(process.env.RBD_TEST_RUNS ?? 120) },
  );
}

const SHARES = fc.constantFrom(0, 1e-17, 1e-13, 1e-7, 1e-3, 0.005, 0.01, 0.5, 1);

describe('on any table', () => {
  test('an absolute bound holds, and no negative value appears', () =>
    checkAll(
      SHARES,
      async (batch, share, scale, run) => {
        const maxError = share * scale;
        const restored = await run({ maxError });
        expect(String(restored[0].schema)).toBe(String(batch.schema));
        for (const name of batch.schema.names) {
          const [before, after] = [valuesOf([batch], name), valuesOf(restored, name)];
          expect(distance(before, after)).toBeLessThanOrEqual(maxError);
          if (maxError === 0) expect(after).toEqual(before);
          if (!finiteOf(before).some((value) => value < 0))
            expect(finiteOf(after).filter((value) => value < 0)).toEqual([]);
        }
      },
      1,
    ));

  test('a relative bound holds for each column', () =>
    checkAll(
      SHARES,
      async (batch, share, _, run) => {
        const restored = await run({ relativeError: share });
        for (const name of batch.schema.names) {
          const before = valuesOf([batch], name);
          expect(distance(before, valuesOf(restored, name))).toBeLessThanOrEqual(
            share * Math.min(Number.MAX_VALUE, rangeOf(before)),
          );
        }
      },
      2,
    ));

  test('a tolerance holds for each row', () =>
    checkAll(
      SHARES,
      async (batch, share, scale, run) => {
        const tolerance = share * scale;
        const after = rowsOf(await run({ tolerance }));
        rowsOf([batch]).forEach((row, i) => {
          expect(after[i].length).toBe(row.length);
          expect(Math.hypot(...row.map((value, j) => distance(value, after[i][j])))).toBeLessThanOrEqual(tolerance);
        });
      },
      3,
    ));
});

test('weights tighten the columns they weigh', async () => {
  const rows = lowRankRows({ rows: 2000, width: 30, rank: 3, noise: 0.5 });
  const weights = rows[0].map((_, j) => (j < 5 ? 1e4 : 1));
  const after = rowsOf(await restore([wideBatch(rows)], { tolerance: 0.1, weights }));
  const norms = rows.map((row, i) =>
    Math.hypot(...row.map((value, j) => (value - after[i][j]) * Math.sqrt(weights[j]))),
  );
  expect(Math.max(...norms)).toBeLessThanOrEqual(0.1);
  expect(Math.max(...norms)).toBeGreaterThan(0.08);
  await expect(restore([wideBatch(rows)], { tolerance: 0.1, weights: [1, 2] })).rejects.toThrow(
    '2 weights, but a row has 30',
  );
});

test('bounds by column: a name beats a glob, and an unmatched column stays as it is', async () => {
  const batch = wideBatch(lowRankRows({ rows: 500, width: 12, rank: 2, noise: 1 }));
  const restored = await restore([batch], { maxError: { c1: 1e-6, 'c1*': 0.1, c2: 0 } });
  const errors = ['c1', 'c10', 'c2', 'c3'].map((name) => distance(valuesOf([batch], name), valuesOf(restored, name)));
  expect(errors[0]).toBeLessThanOrEqual(1e-6);
  expect(errors[1]).toBeGreaterThan(0.09);
  expect(errors.slice(2)).toEqual([0, 0]);
});

test('NaN payloads and fill values come back bit for bit', async () => {
  const values = Float64Array.from({ length: 400 }, (_, i) => (i % 9 ? Math.sin(i) : -9999));
  const bits = new BigUint64Array(values.buffer);
  for (let k = 0; k < 40; k++) bits[9 * k + 1] = 0x7ff0000000000001n + BigInt(k);
  const [restored] = await restore(arrow.tableFromArrays({ values }).batches, { maxError: 0.01 });
  const after = restored.data.children[0].values;
  const afterBits = new BigUint64Array(after.buffer, after.byteOffset, 400);
  const exact = [...values.keys()].filter((i) => !(values[i] > -2));
  expect(exact.map((i) => afterBits[i])).toEqual(exact.map((i) => bits[i]));
});

test('a fill value does not widen a relative bound', async () => {
  const values = Float64Array.from({ length: 5000 }, (_, i) => (i % 500 ? Math.sin(i * i) : 9.96921e36));
  const restored = await restore(arrow.tableFromArrays({ values }).batches, { relativeError: 0.001 });
  expect(distance([...values], valuesOf(restored, 'values'))).toBeLessThanOrEqual(0.002);
});
