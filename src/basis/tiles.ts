// Walks over rows in tiles that stay in cache while several kernels read them.
import { rowsOf, type View } from '../kernels/view.js';
import { withScratch } from '../kernels/wasm.js';
import { forKernels, type Rows } from './matrix.js';

/** Half of a 1 MB L2 cache. */
const TILE_ENTRIES = 1 << 16;
/** Each tile reads the whole basis, so wide rows still go this many at a time, up to `MAX_TILE_ENTRIES`. */
const MIN_TILE_ROWS = 192;
const MAX_TILE_ENTRIES = 1 << 20;

export function tileRows(width: number): number {
  const least = Math.min(MIN_TILE_ROWS, Math.floor(MAX_TILE_ENTRIES / width));
  return Math.max(Math.floor(TILE_ENTRIES / width), least, 1);
}

/** Calls `visit` with each tile and its first row, in a scratch frame of its own. */
export function eachTile(rows: Rows, visit: (tile: View, start: number) => void): void {
  const step = tileRows(rows.columns);
  for (let start = 0; start < rows.rows; start += step) {
    withScratch(() => visit(forKernels(rowsOf(rows, start, Math.min(start + step, rows.rows))), start));
  }
}
