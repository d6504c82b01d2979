// Moves between layouts.

/** Entries on a side of the square that is turned at a time. Its lines stay in L1 even at a stride that collides there. */
const TILE: usize = 8;
/** Rows that are finished before the next ones, so that the target is written in runs while the source stays in L2. */
const BAND: usize = 128;

function turnSquare(source: usize, sourceStep: usize, target: usize, targetStep: usize): void {
  for (let at = source, to = target, end = source + TILE * sourceStep; at < end; at += 2 * sourceStep, to += 16) {
    for (let j: usize = 0, line = to; j < TILE * 8; j += 16, line += 2 * targetStep) {
      const upper = v128.load(at + j);
      const lower = v128.load(at + sourceStep + j);
      v128.store(line, v128.shuffle<i64>(upper, lower, 0, 2));
      v128.store(line + targetStep, v128.shuffle<i64>(upper, lower, 1, 3));
    }
  }
}

/** Writes the transpose of a `rows` x `columns` float64 matrix. Strides count entries between rows. */
export function transpose(
  source: usize,
  sourceStride: usize,
  target: usize,
  targetStride: usize,
  rows: usize,
  columns: usize,
): void {
  for (let band: usize = 0; band < rows; band += BAND) {
    const bottom = min(band + BAND, rows);
    for (let left: usize = 0; left < columns; left += TILE) {
      let top = band;
      for (; left + TILE <= columns && top + TILE <= bottom; top += TILE) {
        const from = source + (top * sourceStride + left) * 8;
        inline.always(turnSquare(from, sourceStride * 8, target + (left * targetStride + top) * 8, targetStride * 8));
      }
      for (let j = left; top < bottom && j < min(left + TILE, columns); j++) {
        let from = source + (top * sourceStride + j) * 8;
        let to = target + (j * targetStride + top) * 8;
        for (let i = top; i < bottom; i++, from += sourceStride * 8, to += 8) store<u64>(to, load<u64>(from));
      }
    }
  }
}
