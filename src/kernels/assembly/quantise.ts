// Rounding residuals to steps, and rebuilding values from them. Both directions share `rebuild`, so what the encoder
// tests against the bound is, to the bit, what the decoder returns.

const FLOAT32: i32 = 1;
const FLOAT16: i32 = 2;
const LITERAL: u8 = 1;
/** Residuals beyond this many steps would leave no exact room for their prediction errors. */
const MAX_STEPS: f64 = 1125899906842624;

let precision: i32 = 0;
let lowest: f64 = 0;
let highest: f64 = 0;
let origin: f64 = 0;
let unit: f64 = 0;
let divisor: f64 = 0;
let worst = f64x2.splat(0);

/** Sets what the next calls round to: a float precision, a range and, unless `gridUnit` is 0, a grid. */
export function setTarget(kind: i32, low: f64, high: f64, gridOrigin: f64, gridUnit: f64, gridDivisor: f64): void {
  precision = kind;
  lowest = low;
  highest = high;
  origin = gridOrigin;
  unit = gridUnit;
  divisor = gridDivisor;
}

/** On a grid, values are counted in grid points, and a step is a whole number of them. */
function toGrid(value: v128): v128 {
  const scaled = f64x2.sub(f64x2.mul(value, f64x2.splat(divisor)), f64x2.splat(origin));
  return f64x2.nearest(f64x2.div(scaled, f64x2.splat(unit)));
}

function fromGrid(index: v128): v128 {
  return f64x2.div(f64x2.add(f64x2.splat(origin), f64x2.mul(index, f64x2.splat(unit))), f64x2.splat(divisor));
}

function stepAt(at: usize): v128 {
  return f64x2.splat(unit === 0 ? load<f64>(at) : max<f64>(1, nearest((load<f64>(at) * divisor) / unit)));
}

function roundToHalf(value: v128): v128 {
  const octave = f64x2.pmax(v128.and(value, i64x2.splat(0x7ff0000000000000)), f64x2.splat(1.0 / 16384));
  const spacing = f64x2.mul(octave, f64x2.splat(1.0 / 1024));
  return f64x2.mul(f64x2.nearest(f64x2.div(value, spacing)), spacing);
}

function toRange(value: v128, low: v128, high: v128, single: bool): v128 {
  // In this order of operands a NaN becomes the lowest value, so no NaN's bits can differ between machines.
  const held = f64x2.pmin(high, f64x2.pmax(low, value));
  return single ? f64x2.promote_low_f32x4(f32x4.demote_f64x2_zero(held)) : held;
}

function rebuild(prediction: v128, count: v128, step: v128): v128 {
  let value = f64x2.add(prediction, f64x2.mul(count, step));
  if (unit !== 0) value = inline.always(fromGrid(value));
  value = inline.always(toRange(value, f64x2.splat(lowest), f64x2.splat(highest), precision === FLOAT32));
  return precision === FLOAT16 ? inline.always(roundToHalf(value)) : value;
}

/** `rebuild` for float64 and float32 off any grid. */
function rebuildPlainly(prediction: v128, count: v128, step: v128, low: v128, high: v128, single: bool): v128 {
  return inline.always(toRange(f64x2.add(prediction, f64x2.mul(count, step)), low, high, single));
}

/** The common case of `quantise`, four values at a time. Returns where it met anything else. */
function quantisePlainly(
  values: usize,
  predictions: usize,
  counts: usize,
  marks: usize,
  start: usize,
  end: usize,
  step: v128,
  bound: v128,
): usize {
  const inverse = f64x2.div(f64x2.splat(1), step);
  const low = f64x2.splat(lowest);
  const high = f64x2.splat(highest);
  const single = precision === FLOAT32;
  let largest = worst;
  let t = start;
  for (; t + 4 <= end && load<u32>(marks + t) === 0; t += 4) {
    const valueA = v128.load(values + t * 8);
    const valueB = v128.load(values + t * 8, 16);
    const predictionA = v128.load(predictions + t * 8);
    const predictionB = v128.load(predictions + t * 8, 16);
    const countA = f64x2.nearest(f64x2.mul(f64x2.sub(valueA, predictionA), inverse));
    const countB = f64x2.nearest(f64x2.mul(f64x2.sub(valueB, predictionB), inverse));
    const errorA = f64x2.abs(
      f64x2.sub(valueA, inline.always(rebuildPlainly(predictionA, countA, step, low, high, single))),
    );
    const errorB = f64x2.abs(
      f64x2.sub(valueB, inline.always(rebuildPlainly(predictionB, countB, step, low, high, single))),
    );
    const small = f64x2.le(f64x2.add(f64x2.abs(countA), f64x2.abs(countB)), f64x2.splat(MAX_STEPS));
    if (i64x2.bitmask(v128.and(small, v128.and(f64x2.lt(errorA, bound), f64x2.lt(errorB, bound)))) !== 3) break;
    v128.store(counts + t * 8, countA);
    v128.store(counts + t * 8, countB, 16);
    largest = f64x2.pmax(largest, f64x2.pmax(errorA, errorB));
  }
  worst = largest;
  return t;
}

/**
 * Writes to `counts`, which may be `values`, each value's residual in whole steps, for `lines` lines of `length`, each
 * with its own step and bound. The lines of `predictions` are adjacent, and all others lie `stride` entries apart.
 * A value that would come back neither identical nor strictly inside its bound is marked as a literal. Marked values
 * get zero. Unless `errors` is 0, it gets each value's error. Returns the largest.
 */
export function quantise(
  values: usize,
  predictions: usize,
  counts: usize,
  marks: usize,
  errors: usize,
  lines: usize,
  length: usize,
  stride: usize,
  steps: usize,
  bounds: usize,
): f64 {
  worst = f64x2.splat(0);
  for (let line: usize = 0; line < lines; line++) {
    const step = stepAt(steps + line * 8);
    const inverse = f64x2.div(f64x2.splat(1), step);
    const bound = v128.load64_splat(bounds + line * 8);
    // Moved back, so that one index serves all arrays.
    const predicted = predictions - line * (stride - length) * 8;
    for (let t = line * stride, end = t + length; t < end; t += 2) {
      if (unit === 0 && precision !== FLOAT16 && !errors) {
        t = quantisePlainly(values, predicted, counts, marks, t, end, step, bound);
        if (t === end) break;
      }
      const value = v128.load(values + t * 8);
      let prediction = v128.load(predicted + t * 8);
      if (unit !== 0) prediction = inline.always(toGrid(prediction));
      const residual = f64x2.sub(unit === 0 ? value : inline.always(toGrid(value)), prediction);
      const count = f64x2.nearest(f64x2.mul(residual, inverse));
      const rebuilt = inline.always(rebuild(prediction, count, step));
      const error = f64x2.abs(f64x2.sub(value, rebuilt));
      const near = v128.or(f64x2.lt(error, bound), i64x2.eq(value, rebuilt));
      const good = i64x2.bitmask(v128.and(near, f64x2.le(f64x2.abs(count), f64x2.splat(MAX_STEPS))));
      if (good === 3 && load<u16>(marks + t) === 0 && t + 1 < end) {
        v128.store(counts + t * 8, count);
        worst = f64x2.pmax(worst, error);
        if (errors) v128.store(errors + t * 8, error);
        continue;
      }
      for (let lane: usize = 0; lane < min<usize>(2, end - t); lane++) {
        if (!load<u8>(marks + t + lane) && !(good & (1 << (<i32>lane)))) store<u8>(marks + t + lane, LITERAL);
        const marked = load<u8>(marks + t + lane) !== 0;
        const kept = marked ? 0 : laneOf(error, lane);
        store<f64>(counts + (t + lane) * 8, marked ? 0 : laneOf(count, lane));
        worst = f64x2.pmax(worst, f64x2.splat(kept));
        if (errors) store<f64>(errors + (t + lane) * 8, kept);
      }
    }
  }
  return max(laneOf(worst, 0), laneOf(worst, 1));
}

function laneOf(pair: v128, lane: usize): f64 {
  return lane ? f64x2.extract_lane(pair, 1) : f64x2.extract_lane(pair, 0);
}

/** Mirrors `quantise`: replaces the residuals in `work` by values. */
export function dequantise(
  predictions: usize,
  work: usize,
  lines: usize,
  length: usize,
  stride: usize,
  steps: usize,
): void {
  const low = f64x2.splat(lowest);
  const high = f64x2.splat(highest);
  const single = precision === FLOAT32;
  const plain = unit === 0 && precision !== FLOAT16;
  for (let line: usize = 0; line < lines; line++) {
    const step = stepAt(steps + line * 8);
    let from = predictions + line * length * 8;
    let at = work + line * stride * 8;
    const end = at + length * 8;
    for (; plain && at + 32 <= end; at += 32, from += 32) {
      const a = inline.always(rebuildPlainly(v128.load(from), v128.load(at), step, low, high, single));
      const b = inline.always(rebuildPlainly(v128.load(from, 16), v128.load(at, 16), step, low, high, single));
      v128.store(at, a);
      v128.store(at, b, 16);
    }
    for (; at < end; at += 16, from += 16) {
      let prediction = v128.load(from);
      if (unit !== 0) prediction = inline.always(toGrid(prediction));
      const value = inline.always(rebuild(prediction, v128.load(at), step));
      if (at + 8 < end) v128.store(at, value);
      else store<f64>(at, f64x2.extract_lane(value, 0));
    }
  }
}
