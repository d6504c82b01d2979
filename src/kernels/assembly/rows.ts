// Row-wise arithmetic around the products. Strides count bytes.

function addSquare(sum: v128, value: v128): v128 {
  return f64x2.add(sum, f64x2.mul(value, value));
}

function loadScaled(run: usize, scales: usize, at: usize): v128 {
  return scales ? f64x2.mul(v128.load(run + at), v128.load(scales + at)) : v128.load(run + at);
}

function sumOfSquares(run: usize, length: usize, scales: usize): f64 {
  let first = f64x2.splat(0);
  let second = first;
  let third = first;
  let fourth = first;
  let at: usize = 0;
  for (; at + 64 <= length * 8; at += 64) {
    first = addSquare(first, inline.always(loadScaled(run, scales, at)));
    second = addSquare(second, inline.always(loadScaled(run, scales, at + 16)));
    third = addSquare(third, inline.always(loadScaled(run, scales, at + 32)));
    fourth = addSquare(fourth, inline.always(loadScaled(run, scales, at + 48)));
  }
  const lanes = f64x2.add(f64x2.add(first, second), f64x2.add(third, fourth));
  let sum = f64x2.extract_lane(lanes, 0) + f64x2.extract_lane(lanes, 1);
  for (; at < length * 8; at += 8) {
    const value = load<f64>(run + at) * (scales ? load<f64>(scales + at) : 1);
    sum += value * value;
  }
  return sum;
}

function addScaledSquares(run: usize, length: usize, scale: f64, sums: usize): void {
  const factor = f64x2.splat(scale);
  let at: usize = 0;
  for (; at + 16 <= length * 8; at += 16) {
    v128.store(sums + at, addSquare(v128.load(sums + at), f64x2.mul(v128.load(run + at), factor)));
  }
  if (length & 1) {
    const value = load<f64>(run + at) * scale;
    store<f64>(sums + at, load<f64>(sums + at) + value * value);
  }
}

/** Adds to `sums` the squares of each row of `a`, its columns first multiplied by `scales` unless that is null. */
export function addRowSquares(
  a: usize,
  aRow: usize,
  aColumn: usize,
  rows: usize,
  columns: usize,
  scales: usize,
  sums: usize,
): void {
  if (aColumn === 8) {
    for (let i: usize = 0; i < rows; i++) {
      store<f64>(sums + i * 8, load<f64>(sums + i * 8) + sumOfSquares(a + i * aRow, columns, scales));
    }
  } else {
    for (let j: usize = 0; j < columns; j++) {
      addScaledSquares(a + j * aColumn, rows, scales ? load<f64>(scales + j * 8) : 1, sums);
    }
  }
}

/** `b = a - b`, where the rows of both are runs. */
export function subtractRows(a: usize, aRow: usize, b: usize, bRow: usize, rows: usize, columns: usize): void {
  for (let i: usize = 0; i < rows; i++) {
    const x = a + i * aRow;
    const y = b + i * bRow;
    let at: usize = 0;
    for (; at + 16 <= columns * 8; at += 16) v128.store(y + at, f64x2.sub(v128.load(x + at), v128.load(y + at)));
    if (columns & 1) store<f64>(y + at, load<f64>(x + at) - load<f64>(y + at));
  }
}
