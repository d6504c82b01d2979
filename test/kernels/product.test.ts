import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { multiply, multiplyInOrder } from '../../src/kernels/product.js';
import { doubles, withScratch } from '../../src/kernels/wasm.js';
import { seededRandom } from '../../src/support/random.js';

/** The definition of `multiplyInOrder`. */
function plainProduct(a, b, out) {
  for (let i = 0; i < a.rows; i++) {
    for (let j = 0; j < b.columns; j++) {
      let sum = 0;
      for (let k = 0; k < a.columns; k++) {
        sum += a.data[i * a.rowStride + k * a.columnStride] * b.data[k * b.rowStride + j * b.columnStride];
      }
      out.data[i * out.rowStride + j * out.columnStride] = sum;
    }
  }
}

const layout = fc.record({ byRows: fc.boolean(), gap: fc.constantFrom(0, 0, 3), inScratch: fc.boolean() });
const layouts = fc.tuple(layout, layout, layout);
const side = fc.oneof(fc.nat(9), fc.nat(70), fc.nat(300));
const random = seededRandom(1);

/** A view whose array ends at its last entry, with values in the gaps too. */
function filled(rows, columns, { byRows, gap, inScratch }, value) {
  const [rowStride, columnStride] = byRows ? [columns + gap, 1] : [1, rows + gap];
  const length = rows && columns ? (rows - 1) * rowStride + (columns - 1) * columnStride + 1 : 0;
  const data = inScratch ? doubles(length) : new Float64Array(length);
  for (let at = 0; at < length; at++) data[at] = value();
  return { data, rows, columns, rowStride, columnStride };
}

function expectPlainResult(product, [rows, inner, columns], [left, right, result], value) {
  withScratch(() => {
    const [a, b] = [filled(rows, inner, left, value), filled(inner, columns, right, value)];
    const out = filled(rows, columns, result, value);
    const expected = { ...out, data: Float64Array.from(out.data) };
    plainProduct(a, b, expected);
    product(a, b, out);
    expect(out.data.findIndex((entry, at) => !Object.is(entry, expected.data[at]))).toBe(-1);
  });
}

// Sums of small whole numbers are exact in any order; those of fractions show any change of order or rounding.
describe.each([
  ['multiply', multiply, () => Math.floor(random() * 200) - 100.5],
  ['multiplyInOrder', multiplyInOrder, () => random() - 0.5],
])('%s', (_, product, value) => {
  test('equals the plain loop for any shape and layout, and leaves gaps alone', () => {
    const property = fc.property(fc.tuple(side, side, side), layouts, (shape, chosen) =>
      expectPlainResult(product, shape, chosen, value),
    );
    fc.assert(property, { seed: 1, numRuns: 400 });
  });

  test.each([[[2, 70_001, 3]], [[3, 2, 70_001]], [[70_001, 2, 1]], [[259, 263, 257]]])(
    'equals the plain loop across the blocks of %j',
    (shape) => {
      const property = fc.property(layouts, (chosen) => expectPlainResult(product, shape, chosen, value));
      fc.assert(property, { seed: 2, numRuns: 8 });
    },
  );
});
