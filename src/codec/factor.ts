// Lossy coding of a factor: the basis, or a block's coefficients, one line for each basis vector. Its errors only
// move the prediction, so they cost residual bytes and never the bound.
import { lineOf, roundScaled, shiftAndScale, subtractFrom, sumOfSquares } from '../kernels/elementwise.js';
import { copyBytes, doubles, octets, scratchCopy, withScratch } from '../kernels/wasm.js';
import { type ByteReader, ByteWriter } from '../support/bytes.js';
import { damaged } from '../support/errors.js';
import { fromSpectrum, MAX_SEGMENT, segmentsOf, toSpectrum } from './cosine.js';
import { decodeNumbers, decodePlane, encodeNumbers, encodePlane } from './plane/plane.js';
import { bridgeSkipped } from './plane/predictor.js';
import { MAX_MAGNITUDE, type StyleCache } from './plane/types.js';
import { COARSE, codeOfStep, stepOfCode } from './steps.js';

export interface Factor {
  /** In scratch. Coding replaces them by what the decoder will get. */
  values: Float64Array;
  lines: number;
  length: number;
  /** A byte for each position: non-zero where no line's value matters. */
  unused?: Uint8Array;
}

export interface FactorStyle extends StyleCache {
  /** The longest segment of the cosine transform, or 0 to code the values themselves. */
  segment?: number;
}

const SEGMENTS = [64, 256, 1024];
/** A spectrum's small values are rounded towards zero: most are then zeros, which cost far less than ones. */
const SPECTRUM_PULL = 0.12;
/** The bits that a squared error of one step is worth, given that steps were chosen to balance the two. */
const BITS_PER_ERROR = 6 / Math.LN2;
/** Codes are stored as their distance from this one. */
const UNIT_CODE = codeOfStep(1, COARSE);
const TRIAL_LINES = 6;
const TRIAL_LENGTH = 4096;

function skipOf({ lines, length, unused }: Factor): Uint8Array | undefined {
  if (!unused) return undefined;
  const skip = octets(lines * length);
  for (let k = 0; k < lines; k++) copyBytes(unused, lineOf(skip, k, length));
  return skip;
}

function scaleLines(values: Float64Array, steps: number[]): void {
  steps.forEach((step, k) => {
    const line = lineOf(values, k, values.length / steps.length);
    shiftAndScale(line, line, 0, step);
  });
}

function roundLines(values: Float64Array, steps: number[], pull: number): void {
  steps.forEach((step, k) => {
    const line = lineOf(values, k, values.length / steps.length);
    roundScaled(line, line, 1 / step, pull, MAX_MAGNITUDE);
  });
}

/** Drops the frequencies above the highest that any line uses, in place. */
function trimSpectrum(spectrum: Float64Array, lines: number, segments: number): Float64Array {
  const full = spectrum.length / lines;
  let used = 1;
  for (let k = 0; k < lines; k++) {
    let end = full;
    while (end > used && spectrum[k * full + end - 1] === 0) end--;
    used = end;
  }
  const length = Math.ceil(used / segments) * segments;
  for (let k = 1; k < lines; k++) spectrum.copyWithin(k * length, k * full, k * full + length);
  return spectrum.subarray(0, lines * length);
}

function encodeWith(factor: Factor, steps: number[], out: ByteWriter, style: FactorStyle): void {
  const { values, lines, length } = factor;
  withScratch(() => {
    const skip = skipOf(factor);
    if (!style.segment) {
      roundLines(values, steps, 0);
      encodePlane({ values, lines, length, skip }, out.varint(0), style);
      scaleLines(values, steps);
      return;
    }
    const segments = segmentsOf(length, Math.ceil(length / style.segment));
    bridgeSkipped({ values, lines, length, skip });
    const whole = toSpectrum(values, lines, segments);
    roundLines(whole, steps, SPECTRUM_PULL);
    const spectrum = trimSpectrum(whole, lines, segments.count);
    out.varint(segments.count).varint(spectrum.length / lines / segments.count);
    encodePlane({ values: spectrum, lines, length: spectrum.length / lines }, out, style);
    scaleLines(spectrum, steps);
    fromSpectrum(spectrum, lines, segments, values);
  });
  clearUnused(factor);
}

function clearUnused({ values, lines, length, unused }: Factor): void {
  unused?.forEach((flag, t) => {
    if (flag) for (let k = 0; k < lines; k++) values[k * length + t] = 0;
  });
}

/** Whether the transform can help: neighbours along some line must be more alike than strangers. */
function isSmooth({ values, lines, length }: Factor): boolean {
  return withScratch(() => {
    let smooth = 0;
    for (let k = 0; k < lines; k++) {
      const line = lineOf(values, k, length);
      const differences = scratchCopy(line.subarray(1));
      subtractFrom(differences, line);
      if (sumOfSquares(differences) < sumOfSquares(line)) smooth++;
    }
    return smooth >= lines / 4;
  });
}

/** Codes a few lines each way, and picks the least sum of bytes and errors. */
function chooseSegment(factor: Factor, steps: number[]): number {
  return withScratch(() => {
    const lines = Math.min(factor.lines, TRIAL_LINES);
    const length = Math.min(factor.length, TRIAL_LENGTH);
    const left = (factor.length - length) >> 1;
    const trial = {
      values: doubles(lines * length),
      lines,
      length,
      unused: factor.unused?.subarray(left, left + length),
    };
    for (let k = 0; k < lines; k++) {
      const line = Math.floor(((k + 0.5) * factor.lines) / lines);
      const piece = lineOf(factor.values, line, factor.length).subarray(left, left + length);
      shiftAndScale(piece, lineOf(trial.values, k, length), 0, 1 / steps[line]);
    }
    if (length < 16 || !isSmooth(trial)) return 0;
    const costOf = (segment: number): number => {
      const out = new ByteWriter();
      const values = scratchCopy(trial.values);
      encodeWith({ ...trial, values }, new Array(lines).fill(1), out, { segment });
      subtractFrom(values, trial.values);
      return 8 * out.length + BITS_PER_ERROR * sumOfSquares(values);
    };
    let [best, least] = [0, costOf(0)];
    let previous = Number.POSITIVE_INFINITY;
    // Longer segments are slower, so each must beat the last by a margin.
    for (const segment of SEGMENTS) {
      const cost = costOf(segment);
      if (cost > 0.99 * previous) break;
      if (cost < 0.99 * least) [best, least] = [segment, cost];
      if (segment >= length) break;
      previous = cost;
    }
    return best;
  });
}

/** Rounds each line to about its `wanted` step. */
export function encodeFactor(factor: Factor, wanted: number[], out: ByteWriter, style: FactorStyle = {}): void {
  if (factor.lines === 0) return;
  const codes = wanted.map((step) => codeOfStep(step, COARSE));
  const steps = codes.map((code) => stepOfCode(code, COARSE));
  encodeNumbers(
    codes.map((code) => code - UNIT_CODE),
    out,
  );
  style.segment ??= chooseSegment(factor, steps);
  encodeWith(factor, steps, out, style);
}

export function decodeFactor(input: ByteReader, factor: Factor): void {
  const { values, lines, length } = factor;
  if (lines === 0) return;
  const steps = Array.from(decodeNumbers(input, lines), (code) => stepOfCode(code + UNIT_CODE, COARSE));
  const count = input.varint(length);
  withScratch(() => {
    if (count === 0) {
      decodePlane(input, { values, lines, length, skip: skipOf(factor) });
      scaleLines(values, steps);
      return;
    }
    const segments = segmentsOf(length, count);
    const kept = input.varint(segments.size);
    if (segments.size > MAX_SEGMENT || kept === 0) throw damaged('a cosine transform has an impossible size');
    const spectrum = doubles(lines * kept * count);
    decodePlane(input, { values: spectrum, lines, length: kept * count });
    scaleLines(spectrum, steps);
    fromSpectrum(spectrum, lines, segments, values);
  });
  clearUnused(factor);
}
