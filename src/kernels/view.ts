// Matrices laid over arrays, and copies between them.
import { copyBytes } from '../support/bytes.js';
import { inScratch, wasm } from './wasm.js';

/** A matrix laid over an array: entry (i, j) is `data[i * rowStride + j * columnStride]`. One stride is 1. */
export interface View<Data = Float64Array> {
  data: Data;
  rows: number;
  columns: number;
  rowStride: number;
  columnStride: number;
}

type Floats = Float64Array | Float32Array;

interface CopyKernels {
  transpose(from: number, fromStride: number, to: number, toStride: number, rows: number, columns: number): void;
}

/** Below this many entries, a loop moves a run sooner than a call to `memcpy` returns. */
const SHORT_RUN = 64;
/** Lines that a turning copy reads side by side: enough to fill whole cache lines of the target. */
const TURNED_LINES = 32;

export function rowMajor(data: Float64Array, rows: number, columns: number): View {
  return { data, rows, columns, rowStride: columns, columnStride: 1 };
}

export function transposed<Data>({ data, rows, columns, rowStride, columnStride }: View<Data>): View<Data> {
  return { data, rows: columns, columns: rows, rowStride: columnStride, columnStride: rowStride };
}

/** The `rows` x `columns` part of `view` from entry (top, left), not a copy. */
export function partOf<Data extends Floats>(
  view: View<Data>,
  top: number,
  left: number,
  rows: number,
  columns: number,
): View<Data> {
  const { rowStride, columnStride } = view;
  const offset = top * rowStride + left * columnStride;
  return { data: offset ? (view.data.subarray(offset) as Data) : view.data, rows, columns, rowStride, columnStride };
}

/** Rows `start` to `end` of `view`, not a copy. */
export function rowsOf<Data extends Floats>(view: View<Data>, start: number, end: number): View<Data> {
  return partOf(view, start, 0, end - start, view.columns);
}

/** Columns `start` to `end` of `view`, not a copy. */
export function columnsOf<Data extends Floats>(view: View<Data>, start: number, end: number): View<Data> {
  return partOf(view, 0, start, view.rows, end - start);
}

/** Whether the view is best walked row by row. A single column of adjacent entries is not. */
export function isRowMajor(view: View<unknown>): boolean {
  return view.columnStride === 1 && (view.rowStride !== 1 || view.columns > 1 || view.rows === 1);
}

/** A view of `data` without gaps, with the shape and storage order of `model`. */
export function shapedLike(model: View<unknown>, data: Float64Array): View {
  const { rows, columns } = model;
  return isRowMajor(model) ? rowMajor(data, rows, columns) : transposed(rowMajor(data, columns, rows));
}

/** Copies between two views of one shape, in any storage orders. They must not overlap. */
export function copyView(source: View<Floats>, target: View): void {
  const [from, to] = isRowMajor(target) ? [source, target] : [transposed(source), transposed(target)];
  if (from.columnStride === 1 && to.columnStride === 1) copyRuns(from, to);
  else if (from.data instanceof Float64Array && from.rowStride === 1 && inScratch(from.data) && inScratch(to.data)) {
    const { transpose } = wasm<CopyKernels>();
    transpose(from.data.byteOffset, from.columnStride, to.data.byteOffset, to.rowStride, to.columns, to.rows);
  } else copyEntries(from, to);
}

function copyRuns(from: View<Floats>, to: View): void {
  const gapless = from.rowStride === from.columns && to.rowStride === to.columns;
  const [runs, length] = gapless ? [1, to.rows * to.columns] : [to.rows, to.columns];
  if (length < SHORT_RUN || from.data instanceof Float32Array) {
    copyEntries(from, to);
    return;
  }
  for (let run = 0, at = 0; run < runs; run++, at += from.rowStride)
    copyBytes(from.data.subarray(at, at + length), to.data.subarray(run * to.rowStride));
}

function copyEntries(from: View<Floats>, to: View): void {
  const { data: source, rowStride, columnStride } = from;
  const { data: target, rows, columns } = to;
  const band = columnStride === 1 ? columns : TURNED_LINES;
  for (let left = 0; left < columns; left += band) {
    const right = Math.min(left + band, columns);
    for (let i = 0; i < rows; i++) {
      const line = i * to.rowStride;
      for (let j = left, at = i * rowStride + left * columnStride; j < right; j++, at += columnStride) {
        target[line + j] = source[at];
      }
    }
  }
}
