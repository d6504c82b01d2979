// Small tables of unlike kinds, each with the options that suit it.
import * as arrow from 'apache-arrow';
import { seededRandom } from '../../src/support/random.js';
import { batchOf, listOf } from './tables.js';

/** A smooth wave from arithmetic alone, since `Math.sin` may differ between engines. */
function wave(x) {
  const phase = x - Math.floor(x);
  return 20.785 * phase * (phase - 0.5) * (phase - 1);
}

const make = (count, cell) => Array.from({ length: count }, (_, i) => cell(i));
const [F64, F32] = [new arrow.Float64(), new arrow.Float32()];

export const varied = {
  smooth() {
    const field = (i) =>
      make(400, (j) =>
        j > 380 ? Number.NaN : wave(j / 900) * wave(i / 170) + wave(j / 333) * wave(i / 95 + 0.2) + (j / 400) ** 2,
      );
    return { batch: batchOf({ field: [listOf(F32), make(120, field)] }), options: { maxError: 1e-4 } };
  },
  mixed() {
    const random = seededRandom(1);
    const walk = (step) => {
      let level = 0;
      return make(300, () => (level += step * (random() - 0.5)));
    };
    const batch = batchOf({
      id: [new arrow.Utf8(), make(300, (i) => `row ${i}`)],
      walk: [F64, walk(1)],
      cents: [F64, walk(3).map((value) => Math.round(100 * value) / 100)],
      gappy: [
        F32,
        walk(1).map((value) => (random() < 0.2 ? [null, Number.NaN, -9999][Math.floor(3 * random())] : value)),
      ],
      half: [new arrow.Float16(), walk(0.5)],
      exact: [F64, walk(1)],
      count: [new arrow.Uint8(), make(300, () => Math.floor(256 * random()))],
      nanos: [
        new arrow.Int64(),
        make(300, (i) => 1_700_000_000_000_000_000n + BigInt(i * 1000 + Math.floor(50 * random()))),
      ],
      ragged: [
        listOf(F64),
        make(300, (i) => (i % 40 === 7 ? null : make(i % 50 ? i % 5 : 30, (j) => wave(i / 60 + j / 9)))),
      ],
    });
    return { batch, options: { columns: ['*'], maxError: { '*': 0.001, exact: 0, count: 2, nanos: 10 } } };
  },
  repeats() {
    const random = seededRandom(2);
    const distinct = make(40, () => make(10, random));
    const rows = make(200, () => distinct[Math.floor(40 * random())]);
    const type = new arrow.FixedSizeList(10, new arrow.Field('item', F64, true));
    return { batch: batchOf({ vector: [type, rows] }), options: { relativeError: 0.001 } };
  },
  spiky() {
    const random = seededRandom(3);
    const spike = () => (random() < 0.002 ? 40 : 1);
    const columns = make(12, (j) => [
      `s${j}`,
      [F64, make(2100, () => spike() * 5 ** (j % 6) * (random() + random() + random() - 1.5))],
    ]);
    return { batch: batchOf(Object.fromEntries(columns)), options: { tolerance: 2, flushRows: 2100 } };
  },
};
