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

/** Sets what the next calls round to: a float precision, a range and, unless `gridUnit` is 0, a grid. */
export function setTarget(kind: i32, low: f64, high: f64, gridOrigin: f64, gridUnit: f64, gridDivisor: f64): void {
  precision = kind;
  lowest = low;
  highest = high;
  origin = gridOrigin;
  unit = gridUnit;
  divisor = gridDivisor;
}

function snapToGrid(value: v128): v128 {
  const from = f64x2.splat(origin);
  const scaled = f64x2.sub(f64x2.mul(value, f64x2.splat(divisor)), from);
  const index = f64x2.nearest(f64x2.div(scaled, f64x2.splat(unit)));
  return f64x2.div(f64x2.add(from, f64x2.mul(index, f64x2.splat(unit))), f64x2.splat(divisor));
}

function roundToHalf(value: v128): v128 {
  const octave = f64x2.pmax(v128.and(value, i64x2.splat(0x7ff0000000000000)), f64x2.splat(1.0 / 16384));
  const spacing = f64x2.mul(octave, f64x2.splat(1.0 / 1024));
  return f64x2.mul(f64x2.nearest(f64x2.div(value, spacing)), spacing);
}

function rebuild(prediction: v128, steps: v128, step: v128): v128 {
  let value = f64x2.add(prediction, f64x2.mul(steps, step));
  if (unit !== 0) value = inline.always(snapToGrid(value));
  // In this order of operands a NaN becomes the lowest value, so no NaN's bits can differ between machines.
  value = f64x2.pmin(f64x2.splat(highest), f64x2.pmax(f64x2.splat(lowest), value));
  if (precision === FLOAT32) return f64x2.promote_low_f32x4(f32x4.demote_f64x2_zero(value));
  return precision === FLOAT16 ? inline.always(roundToHalf(value)) : value;
}

/**
 * Replaces the predictions in `work` by the residuals of `values` in whole steps, for `lines` lines of `length`, each
 * with its own step and bound. A value that would come back neither identical nor strictly inside its bound is marked
 * as a literal. Marked values get zero. Unless `errors` is 0, it gets each value's error. Returns the new marks' count.
 */
export function quantise(
  values: usize,
  work: usize,
  marks: usize,
  errors: usize,
  lines: usize,
  length: usize,
  steps: usize,
  bounds: usize,
): i32 {
  let failures = 0;
  for (let line: usize = 0; line < lines; line++) {
    const step = v128.load64_splat(steps + line * 8);
    const inverse = f64x2.div(f64x2.splat(1), step);
    const bound = v128.load64_splat(bounds + line * 8);
    for (let t = line * length, end = t + length; t < end; t += 2) {
      const value = v128.load(values + t * 8);
      const prediction = v128.load(work + t * 8);
      // Adding zero turns -0 into the 0 that the decoder will read.
      const count = f64x2.add(f64x2.nearest(f64x2.mul(f64x2.sub(value, prediction), inverse)), f64x2.splat(0));
      const rebuilt = inline.always(rebuild(prediction, count, step));
      const error = f64x2.abs(f64x2.sub(value, rebuilt));
      const near = v128.or(f64x2.lt(error, bound), i64x2.eq(value, rebuilt));
      const good = i64x2.bitmask(v128.and(near, f64x2.le(f64x2.abs(count), f64x2.splat(MAX_STEPS))));
      if (good === 3 && load<u16>(marks + t) === 0 && t + 1 < end) {
        v128.store(work + t * 8, count);
        if (errors) v128.store(errors + t * 8, error);
        continue;
      }
      for (let lane: usize = 0; lane < min<usize>(2, end - t); lane++) {
        if (!load<u8>(marks + t + lane) && !(good & (1 << <i32>lane))) {
          store<u8>(marks + t + lane, LITERAL);
          failures++;
        }
        const marked = load<u8>(marks + t + lane) !== 0;
        store<f64>(work + (t + lane) * 8, marked ? 0 : laneOf(count, lane));
        if (errors) store<f64>(errors + (t + lane) * 8, marked ? 0 : laneOf(error, lane));
      }
    }
  }
  return failures;
}

function laneOf(pair: v128, lane: usize): f64 {
  return lane ? f64x2.extract_lane(pair, 1) : f64x2.extract_lane(pair, 0);
}

/** Mirrors `quantise`: replaces the residuals in `work` by values. */
export function dequantise(predictions: usize, work: usize, lines: usize, length: usize, steps: usize): void {
  for (let line: usize = 0; line < lines; line++) {
    const step = v128.load64_splat(steps + line * 8);
    for (let t = line * length, end = t + length; t < end; t += 2) {
      const value = inline.always(rebuild(v128.load(predictions + t * 8), v128.load(work + t * 8), step));
      if (t + 1 < end) v128.store(work + t * 8, value);
      else store<f64>(work + t * 8, f64x2.extract_lane(value, 0));
    }
  }
}
