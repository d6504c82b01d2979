// Walks over rows in tiles that stay in cache while several kernels read them.
import { backend } from '../kernels/backend.js';
import { copyView, rowsOf, shapedLike, type View } from '../kernels/view.js';
import { withScratch } from '../kernels/wasm.js';
import { type Rows, SCRATCH_ENTRIES, workspace } from './matrix.js';

/** Half of a 1 MB L2 cache. */
const TILE_ENTRIES = 1 << 16;
/** Each tile reads the whole basis. Rows wider than `NARROW` would repay that too seldom, so they forgo the cache. */
const NARROW = 512;
const WIDE_TILE_ROWS = 384;

export function tileRows(width: number): number {
  if (width <= NARROW) return Math.floor(TILE_ENTRIES / width);
  return Math.max(Math.min(WIDE_TILE_ROWS, Math.floor(SCRATCH_ENTRIES / width)), 1);
}

/**
 * `rows` as the kernels read them fastest. Rows that Wasm cannot reach are copied once for all kernels if the
 * copy stays in cache; otherwise each kernel copies them a block at a time.
 */
export function forKernels(rows: Rows): View {
  const isLarge = rows.rows * rows.columns > TILE_ENTRIES;
  if (rows.data instanceof Float64Array && (isLarge || backend().reaches(rows.data))) return rows as View;
  const copy = shapedLike(rows, workspace(rows.rows * rows.columns));
  copyView(rows, copy);
  return copy;
}

/** Calls `visit` with each tile and its first row, in a scratch frame of its own. */
export function eachTile(rows: Rows, visit: (tile: View, start: number) => void): void {
  const step = tileRows(rows.columns);
  for (let start = 0; start < rows.rows; start += step) {
    withScratch(() => visit(forKernels(rowsOf(rows, start, Math.min(start + step, rows.rows))), start));
  }
}
