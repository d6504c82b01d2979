// Matrix products: chooses the kernel, and which way round to hand it the operands.
import { backend } from './backend.js';
import { isRowMajor, transposed, type View } from './view.js';

export { rowMajor, rowsOf, transposed, type View } from './view.js';

/** The shortest inner size at which dot products repay the sum across lanes that ends each of them. */
const LONG_INNER = 32;

/** `out = a b`, summed in whatever order is fastest. The arrays may lie in scratch or outside it. */
export function multiply(a: View, b: View, out: View): void {
  if (a.columnStride === 1 && b.rowStride === 1 && a.columns >= LONG_INNER) backend().dots(a, b, out);
  else combine(a, b, out, false);
}

/**
 * `out = a b`, bit-identical on every back end: each entry starts at zero and adds its products in order of the inner
 * index, rounding after each multiplication and each addition. Decoders use this one.
 */
export function multiplyInOrder(a: View, b: View, out: View): void {
  combine(a, b, out, true);
}

/** `out = x - a b`, the product being that of `multiplyInOrder`. `x` and `out` share a storage order. */
export function subtractProduct(x: View, a: View, b: View, out: View): void {
  multiplyInOrder(a, b, out);
  if (isRowMajor(out)) backend().subtract(x, out);
  else backend().subtract(transposed(x), transposed(out));
}

/** `out' = b' a'` has the same entries, summed in the same order, so the cheaper of the two forms is taken. */
function combine(a: View, b: View, out: View, inOrder: boolean): void {
  const [left, right, turned] = [transposed(b), transposed(a), transposed(out)];
  if (cost(a, b, out) <= cost(left, right, turned)) backend().combine(a, b, out, inOrder);
  else backend().combine(left, right, turned, inOrder);
}

/** Rough cycles: the kernels fill vectors along the rows of `b` and `out`, and move strided entries one by one. */
function cost(a: View, b: View, out: View): number {
  const moves = (view: View): number => (view.columnStride === 1 ? 0 : view.rows * view.columns);
  return a.rows * a.columns * Math.ceil(b.columns / 16) + moves(a) / 2 + moves(b) + moves(out);
}
