/** A matrix laid over an array: entry (i, j) is `data[i * rowStride + j * columnStride]`. One stride is 1. */
export interface View {
  data: Float64Array;
  rows: number;
  columns: number;
  rowStride: number;
  columnStride: number;
}

export function rowMajor(data: Float64Array, rows: number, columns: number): View {
  return { data, rows, columns, rowStride: columns, columnStride: 1 };
}

export function transposed({ data, rows, columns, rowStride, columnStride }: View): View {
  return { data, rows: columns, columns: rows, rowStride: columnStride, columnStride: rowStride };
}

/** Rows `start` to `end` of `view`, not a copy. */
export function rowsOf(view: View, start: number, end: number): View {
  return { ...view, data: view.data.subarray(start * view.rowStride), rows: end - start };
}

/** `out = a b`, summed in whatever order is fastest. The arrays may lie in scratch or outside it. */
export function multiply(a: View, b: View, out: View): void {
  multiplyInOrder(a, b, out);
}

/**
 * `out = a b`, bit-identical on every back end: each entry starts at zero and adds its products in order of the inner
 * index, rounding after each multiplication and each addition. Decoders use this one.
 */
export function multiplyInOrder(a: View, b: View, out: View): void {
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
