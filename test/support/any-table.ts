// Odd tables for property tests: every type and layout, with gaps, fills and extreme scales.
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { seededRandom } from '../../src/support/random.js';
import { batchOf, listOf, lowRankRows } from './tables.js';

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

export const anyTable = fc.record({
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

export function build({ rows, columns, scale, noise, gaps, seed }) {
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

/** Bounds, as shares of a table's scale. */
export const SHARES = fc.constantFrom(0, 1e-17, 1e-13, 1e-7, 1e-3, 0.005, 0.01, 0.5, 1);

/** Settings for `fc.assert`, which RBD_TEST_SEED and RBD_TEST_RUNS replace for a longer search. */
export const runsOf = (seed, runs) => ({
  seed: Number(process.env.RBD_TEST_SEED ?? seed),
  numRuns: Number(process.env.RBD_TEST_RUNS ?? runs),
});
