import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { multiply, multiplyInOrder } from '../../src/kernels/product.js';
import { withScratch } from '../../src/kernels/wasm.js';
import { seededRandom } from '../../src/support/random.js';
import { filled, layout, onEveryBackend, plainProduct, side } from './helpers.js';

const layouts = fc.tuple(layout, layout, layout);
const random = seededRandom(1);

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

onEveryBackend(() => {
  // Sums of small halves are exact in any order; those of fractions show any change of order or rounding.
  describe.each([
    ['multiply', multiply, () => Math.floor(random() * 200) - 100.5],
    ['multiplyInOrder', multiplyInOrder, () => random() - 0.5],
  ])('%s', (_, product, value) => {
    test('equals the plain loop for any shape and layout, and leaves gaps alone', () => {
      const property = fc.property(fc.tuple(side, side, side), layouts, (shape, chosen) =>
        expectPlainResult(product, shape, chosen, value),
      );
      fc.assert(property, { seed: 1, numRuns: 300 });
    });

    test.each([[[2, 70_001, 3]], [[3, 2, 70_001]], [[70_001, 2, 1]], [[259, 263, 257]]])(
      'equals the plain loop across the blocks of %j',
      (shape) => {
        const property = fc.property(layouts, (chosen) => expectPlainResult(product, shape, chosen, value));
        fc.assert(property, { seed: 2, numRuns: 6 });
      },
    );
  });
});
