// Rounding residuals to steps. The Wasm kernel takes every case, and the native one runs ahead of it through plain ones.
import { backend } from './backend.js';
import { coding, type Pointer } from './coding.js';
import { wholeMemory } from './wasm.js';

/** What rebuilt values are rounded to. A `unit` of 0 means no grid. */
export interface Aim {
  precision: 'float64' | 'float32' | 'float16';
  low: number;
  high: number;
  grid: { origin: number; unit: number; divisor: number };
}

const PRECISIONS = { float64: 0, float32: 1, float16: 2 };
/** Shorter lines do not repay a call into the addon. */
const MIN_NATIVE_LENGTH = 256;

/** The fields of `Rounding` in ./native/kernels.h. */
const [STEP, BOUND, LOW, HIGH, SINGLE, WORST] = [0, 1, 2, 3, 4, 5];
const rules = new Float64Array(WORST + 1);
let isPlain = false;

/** Holds for the following calls of `quantise`, and of the kernel `dequantise`. */
export function setAim({ precision, low, high, grid }: Aim): void {
  coding().setTarget(PRECISIONS[precision], low, high, grid.origin, grid.unit, grid.divisor);
  isPlain = grid.unit === 0 && precision !== 'float16';
  rules[LOW] = low;
  rules[HIGH] = high;
  rules[SINGLE] = Number(precision === 'float32');
}

/** The kernel of this name in ./assembly/quantise.ts, with the same results on every back end. */
export function quantise(
  values: Pointer,
  predictions: Pointer,
  counts: Pointer,
  marks: Pointer,
  errors: Pointer,
  lines: number,
  length: number,
  stride: number,
  steps: Pointer,
  bounds: Pointer,
): number {
  const { roundRun } = backend();
  if (!roundRun || !isPlain || errors || length < MIN_NATIVE_LENGTH)
    return coding().quantise(values, predictions, counts, marks, errors, lines, length, stride, steps, bounds);
  const memory = wholeMemory();
  let worst = 0;
  for (let line = 0; line < lines; line++) {
    const [step, bound, first] = [steps + 8 * line, bounds + 8 * line, line * stride];
    const predicted = predictions + 8 * line * length;
    rules[STEP] = memory[step / 8];
    rules[BOUND] = memory[bound / 8];
    rules[WORST] = worst;
    const done = roundRun(rules, memory, length, values + 8 * first, predicted, counts + 8 * first, marks + first);
    const [at, from, left] = [first + done, predicted + 8 * done, length - done];
    const rest = coding().quantise(values + 8 * at, from, counts + 8 * at, marks + at, 0, 1, left, left, step, bound);
    worst = Math.max(rules[WORST], rest);
  }
  return worst;
}
