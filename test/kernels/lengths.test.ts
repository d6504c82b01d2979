import fc from 'fast-check';
import { expect, test } from 'vitest';
import { residualLengths, rowLengths } from '../../src/kernels/lengths.js';
import { rowMajor } from '../../src/kernels/view.js';
import { withScratch } from '../../src/kernels/wasm.js';
import { seededRandom } from '../../src/support/random.js';
import { filled, layout, onEveryBackend, plainProduct, side } from './helpers.js';

const random = seededRandom(3);
const shape = fc.oneof(
  { weight: 30, arbitrary: fc.tuple(side, side, side) },
  fc.constantFrom([2, 3, 60_001], [60_001, 2, 3], [7, 900, 70]),
);
const scale = fc.constantFrom(1, 1, 1e-200, 1e200);

function expectLengths(found, { data, rows, columns, rowStride, columnStride }, scales) {
  for (let i = 0; i < rows; i++) {
    const row = Array.from({ length: columns }, (_, j) => data[i * rowStride + j * columnStride] * (scales?.[j] ?? 1));
    const length = row.reduce((sum, value) => Math.hypot(sum, value), 0);
    if (!(Math.abs(found[i] - length) <= 1e-12 * length)) expect.fail(`row ${i}: ${found[i]}, not ${length}`);
  }
}

const scalesFor = (scaled, columns) =>
  scaled ? Float64Array.from({ length: columns }, () => 0.5 + random()) : undefined;

onEveryBackend(() => {
  test('rowLengths agrees with Math.hypot in any layout and at any scale', () => {
    const property = fc.property(shape, layout, scale, fc.boolean(), ([rows, , columns], chosen, size, scaled) =>
      withScratch(() => {
        const a = filled(rows, columns, chosen, () => size * (random() - 0.5));
        const [scales, found] = [scalesFor(scaled, columns), new Float64Array(rows).fill(7)];
        rowLengths(a, scales, found);
        expectLengths(found, a, scales);
      }),
    );
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  test('residualLengths measures against the very bits of the in-order product', () => {
    const layouts = fc.tuple(layout, layout, layout);
    const property = fc.property(shape, layouts, scale, fc.boolean(), ([rows, inner, columns], chosen, size, scaled) =>
      withScratch(() => {
        const a = filled(rows, inner, chosen[0], () => size * (random() - 0.5));
        const b = filled(inner, columns, chosen[1], () => random() - 0.5);
        const x = filled(rows, columns, chosen[2], () => 0);
        plainProduct(a, b, x);
        // Residuals of an ulp or two would be swamped by any other rounding of the product.
        const product = Float64Array.from(x.data);
        x.data.set(product.map((value) => value * (1 + 2 * random() * Number.EPSILON)));
        const [scales, found] = [scalesFor(scaled, columns), new Float64Array(rows).fill(7)];
        residualLengths(x, a, b, scales, found);
        expectLengths(found, { ...x, data: product.map((value, at) => x.data[at] - value) }, scales);
      }),
    );
    fc.assert(property, { seed: 2, numRuns: 100 });
  });

  test('only zeros have length zero, and what is not finite has length NaN', () => {
    const found = new Float64Array(4);
    const data = Float64Array.of(0, -0, 0, 5e-324, 1, Number.NaN, Number.NEGATIVE_INFINITY, 1);
    rowLengths(rowMajor(data, 4, 2), Float64Array.of(1e-100, 1e-100), found);
    expect([...found]).toEqual([0, 5e-324, Number.NaN, Number.NaN]);
  });
});
