// Chooses the neighbours that a plane's values are predicted from.
import { withScratch } from '../../kernels/wasm.js';
import { factorise, gramOf, solveFactored } from '../linear.js';
import { discountOutliers, lagsOf, MAX_TAPS, type Span, sampleTaps } from './predictor.js';
import type { Plane, Tap } from './types.js';

/** Values that each span is judged on. */
const SAMPLES = 1024;
/** Bits a value that a tap must save, for the time that it costs every decoder. */
const TOLL = 0.002;
/** Roughly what one stored weight takes. */
const WEIGHT_BITS = 8;

function candidateTaps(period: number): Tap[] {
  const taps: Tap[] = [];
  for (let k = 1; k <= 12; k++) taps.push([0, k], [k, 0]);
  taps.push([1, 1], [1, -1], [1, 2], [1, -2], [1, 3], [1, -3], [2, 1], [2, -1], [2, 2], [2, -2], [3, 1], [3, -1]);
  if (period === 0) return taps;
  for (const side of [-1, 0, 1]) {
    taps.push([0, period + side], [0, 2 * period + side], [1, period + side], [1, side - period]);
  }
  return [...taps, [0, period - 2], [0, period + 2], [0, 3 * period], [2, period], [2, -period]];
}

/** A span's inner products, from which chosen taps are eliminated one by one. */
interface Evidence {
  gram: Float64Array;
  count: number;
}

function gatherEvidence(plane: Plane, lags: number[], span: Span): Evidence {
  return withScratch(() => {
    const size = lags.length + 1;
    const sample = sampleTaps(plane, lags, span, SAMPLES);
    const count = sample.length / size;
    if (count > 4 * size) {
      const first = gramOf(sample, size);
      const weights = first.slice(lags.length * size, -1);
      factorise(first, lags.length, size);
      solveFactored(first, size, weights);
      discountOutliers(sample, weights);
    }
    return { gram: gramOf(sample, size).slice(), count };
  });
}

/** The bits a value that tap `k` would save, less what it seems to save by fitting noise. */
function saving({ gram, count }: Evidence, size: number, k: number, chosen: number): number {
  const pivot = gram[k * size + k] + 1;
  // Errors well under one step cost little whatever their size.
  const error = Math.max(0, gram[size * size - 1]) + 0.05 * count;
  const explained = Math.min(gram[k * size + size - 1] ** 2 / pivot, error - 0.05 * count);
  return pivot > 1 ? Math.log2(error / (error - explained)) / 2 - Math.LOG2E / (count - chosen) : 0;
}

function eliminate({ gram }: Evidence, size: number, k: number): void {
  const line = gram.slice(k * size, (k + 1) * size);
  if (!(line[k] > 0)) return;
  for (let i = 0; i < size; i++) {
    const factor = line[i] / (line[k] + 1);
    for (let j = 0; j < size; j++) gram[i * size + j] -= factor * line[j];
  }
}

/** Adds the most useful tap while one pays. Each of `spans` stands for a group of `groupValues` with weights of its own. */
export function chooseTaps(plane: Plane, period: number, spans: Span[], groupValues: number): Tap[] {
  const byLag = new Map(candidateTaps(period).map((tap) => [tap[0] * plane.length + tap[1], tap]));
  const lags = lagsOf([...byLag.values()], plane);
  const size = lags.length + 1;
  const evidence = spans.map((span) => gatherEvidence(plane, lags, span)).filter(({ count }) => count > 2 * MAX_TAPS);
  const chosen: number[] = [];
  while (evidence.length && chosen.length < MAX_TAPS) {
    let best = -1;
    let most = TOLL + WEIGHT_BITS / groupValues;
    for (let k = 0; k < lags.length; k++) {
      if (chosen.includes(k)) continue;
      let saved = 0;
      for (const span of evidence) saved += saving(span, size, k, chosen.length) / evidence.length;
      if (saved > most) [best, most] = [k, saved];
    }
    if (best < 0) break;
    chosen.push(best);
    for (const span of evidence) eliminate(span, size, best);
  }
  return chosen.map((k) => byLag.get(lags[k]) as Tap);
}
