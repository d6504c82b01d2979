// Register-tiled float64 matrix products. Strides count bytes. With `resume`, sums go on from what `out` holds.

/** A panel of `b` is this deep and this broad: 32 KB, which stays in L1 while the rows of `a` pass over it. */
const PANEL_DEPTH: usize = 128;
const PANEL_BREADTH: usize = 32;
/** Rows of `b` read side by side when it is not packed: as many streams as the prefetcher follows. */
const STREAM_DEPTH: usize = 8;
/** Entries on a side of a tile: its 8 vectors of sums and their operands fill the 16 registers of x64. */
const TILE: usize = 4;

function multiplyAdd(sum: v128, x: v128, y: v128): v128 {
  return f64x2.add(sum, f64x2.mul(x, y));
}

/** A `rows` x 4 tile. Inlined with a constant `rows`, so that the tests on it vanish. */
function tile(
  rows: usize,
  a: usize,
  aRow: usize,
  aInner: usize,
  b: usize,
  bInner: usize,
  out: usize,
  outRow: usize,
  inner: usize,
  resume: bool,
): void {
  const zero = f64x2.splat(0);
  let left0 = resume ? v128.load(out) : zero;
  let right0 = resume ? v128.load(out, 16) : zero;
  let left1 = rows > 1 && resume ? v128.load(out + outRow) : zero;
  let right1 = rows > 1 && resume ? v128.load(out + outRow, 16) : zero;
  let left2 = rows > 2 && resume ? v128.load(out + 2 * outRow) : zero;
  let right2 = rows > 2 && resume ? v128.load(out + 2 * outRow, 16) : zero;
  let left3 = rows > 3 && resume ? v128.load(out + 3 * outRow) : zero;
  let right3 = rows > 3 && resume ? v128.load(out + 3 * outRow, 16) : zero;
  const aRow2 = aRow * 2;
  const aRow3 = aRow * 3;
  for (let x = a, y = b, end = b + inner * bInner; y !== end; x += aInner, y += bInner) {
    const left = v128.load(y);
    const right = v128.load(y, 16);
    let factor = v128.load64_splat(x);
    left0 = multiplyAdd(left0, factor, left);
    right0 = multiplyAdd(right0, factor, right);
    if (rows < 2) continue;
    factor = v128.load64_splat(x + aRow);
    left1 = multiplyAdd(left1, factor, left);
    right1 = multiplyAdd(right1, factor, right);
    if (rows < 3) continue;
    factor = v128.load64_splat(x + aRow2);
    left2 = multiplyAdd(left2, factor, left);
    right2 = multiplyAdd(right2, factor, right);
    if (rows < 4) continue;
    factor = v128.load64_splat(x + aRow3);
    left3 = multiplyAdd(left3, factor, left);
    right3 = multiplyAdd(right3, factor, right);
  }
  storePair(out, left0, right0);
  if (rows > 1) storePair(out + outRow, left1, right1);
  if (rows > 2) storePair(out + 2 * outRow, left2, right2);
  if (rows > 3) storePair(out + 3 * outRow, left3, right3);
}

function storePair(at: usize, left: v128, right: v128): void {
  v128.store(at, left);
  v128.store(at, right, 16);
}

/** `count` tiles side by side, 1 to 4 rows high. */
function tiles(
  rows: usize,
  count: usize,
  a: usize,
  aRow: usize,
  aInner: usize,
  b: usize,
  bInner: usize,
  out: usize,
  outRow: usize,
  inner: usize,
  resume: bool,
): void {
  for (let at: usize = 0; at < count * TILE * 8; at += TILE * 8) {
    if (rows === 4) inline.always(tile(4, a, aRow, aInner, b + at, bInner, out + at, outRow, inner, resume));
    else if (rows === 3) inline.always(tile(3, a, aRow, aInner, b + at, bInner, out + at, outRow, inner, resume));
    else if (rows === 2) inline.always(tile(2, a, aRow, aInner, b + at, bInner, out + at, outRow, inner, resume));
    else inline.always(tile(1, a, aRow, aInner, b + at, bInner, out + at, outRow, inner, resume));
  }
}

function move(
  from: usize,
  fromRow: usize,
  fromColumn: usize,
  to: usize,
  toRow: usize,
  toColumn: usize,
  rows: usize,
  columns: usize,
): void {
  const paired: usize = fromColumn === 8 && toColumn === 8 ? columns & ~1 : 0;
  for (let i: usize = 0; i < rows; i++) {
    const source = from + i * fromRow;
    const target = to + i * toRow;
    for (let at: usize = 0; at < paired * 8; at += 16) v128.store(target + at, v128.load(source + at));
    for (let j = paired; j < columns; j++) store<u64>(target + j * toColumn, load<u64>(source + j * fromColumn));
  }
}

/** `out = a b` for any strides, each entry summed in order of the inner index. */
export function combineRows(
  a: usize,
  aRow: usize,
  aInner: usize,
  b: usize,
  bInner: usize,
  bColumn: usize,
  out: usize,
  outRow: usize,
  outColumn: usize,
  rows: usize,
  inner: usize,
  columns: usize,
  resume: bool,
  panel: usize,
): void {
  const spare = panel + PANEL_DEPTH * PANEL_BREADTH * 8;
  // One row of tiles reads each entry of `b` once, so packing it would not pay.
  const streams = rows <= TILE && bInner > 0 && bColumn === 8 && outColumn === 8;
  const step = streams ? STREAM_DEPTH : PANEL_DEPTH;
  const stride = streams ? columns : PANEL_BREADTH;
  for (let k: usize = 0; k === 0 || k < inner; k += step) {
    const depth = min(step, inner - k);
    const goesOn = resume || k > 0;
    for (let j: usize = 0; j < columns; j += stride) {
      const breadth = min(stride, columns - j);
      const corner = b + k * bInner + j * bColumn;
      const y = streams ? corner : panel;
      const yInner = streams ? bInner : PANEL_BREADTH * 8;
      if (!streams) {
        // Stale entries beside a narrow panel could be subnormal, which some processors multiply slowly.
        if (breadth % TILE) memory.fill(panel, 0, depth * yInner);
        move(corner, bInner, bColumn, panel, yInner, 8, depth, breadth);
      }
      for (let i: usize = 0; i < rows; i += TILE) {
        const height = min(TILE, rows - i);
        const x = a + i * aRow + k * aInner;
        const z = out + i * outRow + j * outColumn;
        const whole: usize = outColumn === 8 ? breadth / TILE : 0;
        tiles(height, whole, x, aRow, aInner, y, yInner, z, outRow, depth, goesOn);
        // Tiles that are cut short, or strided in `out`, go through the spare tile.
        for (let left = whole * TILE; left < breadth; left += TILE) {
          const kept = min(TILE, breadth - left);
          if (goesOn) move(z + left * outColumn, outRow, outColumn, spare, TILE * 8, 8, height, kept);
          tiles(height, 1, x, aRow, aInner, y + left * 8, yInner, spare, TILE * 8, depth, goesOn);
          move(spare, TILE * 8, 8, z + left * outColumn, outRow, outColumn, height, kept);
        }
      }
    }
  }
}

/** Ends a dot product: adds its two lanes and, when `inner` is odd, its last term. */
function finishDot(sum: v128, x: usize, y: usize, inner: usize, out: usize, resume: bool): void {
  let total = f64x2.extract_lane(sum, 0) + f64x2.extract_lane(sum, 1);
  if (inner & 1) total += load<f64>(x + inner * 8 - 8) * load<f64>(y + inner * 8 - 8);
  store<f64>(out, resume ? total + load<f64>(out) : total);
}

/** The dot products of up to 4 runs with 1 or 2 others. Inlined with a constant `pair`. */
function dotTile(
  pair: bool,
  rows: usize,
  a: usize,
  aRow: usize,
  b: usize,
  bColumn: usize,
  out: usize,
  outRow: usize,
  outColumn: usize,
  inner: usize,
  resume: bool,
): void {
  // Missing rows repeat the last one, and their sums are dropped.
  const a1 = a + min<usize>(1, rows - 1) * aRow;
  const a2 = a + min<usize>(2, rows - 1) * aRow;
  const a3 = a + min<usize>(3, rows - 1) * aRow;
  const b1 = b + bColumn;
  let left0 = f64x2.splat(0);
  let left1 = left0;
  let left2 = left0;
  let left3 = left0;
  let right0 = left0;
  let right1 = left0;
  let right2 = left0;
  let right3 = left0;
  for (let at: usize = 0, end = (inner >> 1) * 16; at < end; at += 16) {
    const left = v128.load(b + at);
    const right = pair ? v128.load(b1 + at) : left;
    let factor = v128.load(a + at);
    left0 = multiplyAdd(left0, factor, left);
    if (pair) right0 = multiplyAdd(right0, factor, right);
    factor = v128.load(a1 + at);
    left1 = multiplyAdd(left1, factor, left);
    if (pair) right1 = multiplyAdd(right1, factor, right);
    factor = v128.load(a2 + at);
    left2 = multiplyAdd(left2, factor, left);
    if (pair) right2 = multiplyAdd(right2, factor, right);
    factor = v128.load(a3 + at);
    left3 = multiplyAdd(left3, factor, left);
    if (pair) right3 = multiplyAdd(right3, factor, right);
  }
  for (let i: usize = 0; i < rows; i++) {
    const left = i === 0 ? left0 : i === 1 ? left1 : i === 2 ? left2 : left3;
    const right = i === 0 ? right0 : i === 1 ? right1 : i === 2 ? right2 : right3;
    finishDot(left, a + i * aRow, b, inner, out + i * outRow, resume);
    if (pair) finishDot(right, a + i * aRow, b1, inner, out + i * outRow + outColumn, resume);
  }
}

/** `out = a b` where the rows of `a` and the columns of `b` are runs. Takes the parameters of `combineRows`. */
export function dotRows(
  a: usize,
  aRow: usize,
  aInner: usize,
  b: usize,
  bInner: usize,
  bColumn: usize,
  out: usize,
  outRow: usize,
  outColumn: usize,
  rows: usize,
  inner: usize,
  columns: usize,
  resume: bool,
): void {
  if (rows < columns) {
    // Tiles waste nothing across and up to three rows down, so the longer side goes down.
    dotRows(b, bColumn, bInner, a, aInner, aRow, out, outColumn, outRow, columns, inner, rows, resume);
    return;
  }
  for (let i: usize = 0; i < rows; i += TILE) {
    const height = min(TILE, rows - i);
    const x = a + i * aRow;
    for (let j: usize = 0; j < columns; j += 2) {
      const y = b + j * bColumn;
      const z = out + i * outRow + j * outColumn;
      if (j + 1 < columns)
        inline.always(dotTile(true, height, x, aRow, y, bColumn, z, outRow, outColumn, inner, resume));
      else inline.always(dotTile(false, height, x, aRow, y, bColumn, z, outRow, outColumn, inner, resume));
    }
  }
}
