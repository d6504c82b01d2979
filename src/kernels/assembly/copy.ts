// Moves between layouts.

/** Entries on a side of the square that is turned at a time: both its source and target lines stay in L1. */
const TILE: usize = 32;

/** Writes the transpose of a `rows` x `columns` float64 matrix. Strides count entries between rows. */
export function transpose(
  source: usize,
  sourceStride: usize,
  target: usize,
  targetStride: usize,
  rows: usize,
  columns: usize,
): void {
  for (let top: usize = 0; top < rows; top += TILE) {
    const bottom = min(top + TILE, rows);
    for (let left: usize = 0; left < columns; left += TILE) {
      const right = min(left + TILE, columns);
      for (let j = left; j < right; j++) {
        let from = source + (top * sourceStride + j) * 8;
        let to = target + (j * targetStride + top) * 8;
        for (let i = top; i < bottom; i++, from += sourceStride * 8, to += 8) store<u64>(to, load<u64>(from));
      }
    }
  }
}
