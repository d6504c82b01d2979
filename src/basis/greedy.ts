// The greedy search for basis vectors: the paper's Algorithm 1, and a blocked form of it.
import { withScratch } from '../kernels/wasm.js';
import { Fit } from './fit.js';
import { gather } from './matrix.js';

/** `'exact'` always takes the worst row, at a pass over all rows each. `'blocked'` takes many nearly worst a pass. */
export type Pivoting = 'blocked' | 'exact';

/** The candidates of a round have about this many entries, so that the search among them runs in cache. */
const CANDIDATE_ENTRIES = 1 << 18;
/** Fewer candidates seldom span a round's worth of directions; more cost more in bookkeeping than they save. */
const MIN_CANDIDATES = 64;
const MAX_CANDIDATES = 1024;
/** A blocked pivot must have had this share of the worst error of all rows. Higher wastes more passes. */
const PIVOT_SHARE = 0.25;

/** Grows the span until no row is open or the rank is `maxRank`. Returns the rows that gave the new vectors. */
export function search(fit: Fit, maxRank: number, pivoting: Pivoting, start?: number): number[] {
  const pivots: number[] = [];
  const step = pivoting === 'exact' ? addRow : addBlock;
  const limit = Math.min(maxRank, fit.span.width);
  for (let chosen = start; fit.span.rank < limit; chosen = undefined) {
    fit.certifyWorst();
    const row = chosen !== undefined && fit.isOpen(chosen) ? chosen : fit.worst();
    if (row === undefined) break;
    pivots.push(...step(fit, row, limit));
  }
  return pivots;
}

/** Steps 2.1 and 2.2 of Algorithm 1. */
function addRow(fit: Fit, row: number): number[] {
  fit.spent[row] = 1;
  if (!withScratch(() => fit.span.extend(gather(fit.rows, [row])))) return [];
  fit.update();
  return [row];
}

/**
 * Runs the exact search on a few candidates, starting at `first`, and then updates all rows in one product. That shows
 * how good each pivot was, and from the first poor one on they are taken back.
 */
function addBlock(fit: Fit, first: number, maxRank: number): number[] {
  const { span } = fit;
  const from = span.rank;
  const { rows, complete } = candidates(fit, first);
  // Beyond half of a sample, its errors say little about the rows outside it.
  const limit = complete ? maxRank : Math.min(maxRank, from + Math.ceil(rows.length / 2));
  const { pivots, errors, spent } = withScratch(() => {
    const sample = new Fit(gather(fit.rows, rows), span, fit.tolerance);
    const found = [...addRow(sample, rows.indexOf(first)), ...search(sample, limit, 'exact')];
    return {
      pivots: found.map((i) => rows[i]),
      errors: sample.peaks(from, (i) => found.includes(i)),
      spent: rows.filter((_, i) => sample.spent[i]),
    };
  });

  if (pivots.length) fit.update();
  const kept = complete ? pivots.length : countGoodPivots(fit, from, errors);
  if (kept < pivots.length) {
    span.truncate(from + kept);
    fit.truncate();
  }
  for (const row of kept < pivots.length ? pivots.slice(0, kept) : spent) fit.spent[row] = 1;
  return pivots.slice(0, kept);
}

/** `errors` holds each pivot's error when it was taken. The first is the caller's choice, and always stays. */
function countGoodPivots(fit: Fit, from: number, errors: Float64Array): number {
  const count = fit.span.rank - from;
  if (count < 2) return count;
  const wasSpent = fit.spent.slice();
  fit.certifyWorst();
  const peaks = fit.peaks(from, (row) => !wasSpent[row]);
  let good = 1;
  while (good < count && errors[good] >= PIVOT_SHARE * peaks[good]) good++;
  if (good < count) fit.spent.set(wasSpent);
  return good;
}

/**
 * Cuts the open rows into runs and takes the worst of each, and `first`. Neighbours tend to be alike, so this spans
 * more than the worst rows overall would. Runs are shorter where errors are large, so a burst of outliers gets many.
 */
function candidates(fit: Fit, first: number): { rows: number[]; complete: boolean } {
  const wanted = Math.min(Math.max(CANDIDATE_ENTRIES / fit.span.width, MIN_CANDIDATES), MAX_CANDIDATES);
  const open: number[] = [];
  for (let row = 0; row < fit.rows.rows; row++) if (fit.isOpen(row)) open.push(row);
  if (open.length <= wanted) return { rows: open, complete: true };

  const largest = open.reduce((most, row) => Math.max(most, fit.estimate(row)), Number.MIN_VALUE);
  const mass = (row: number): number => (fit.estimate(row) / largest) ** 2;
  const total = open.reduce((sum, row) => sum + mass(row), Number.MIN_VALUE);
  const rows = new Set([first]);
  let [worst, filled] = [open[0], 0];
  for (const row of open) {
    if (filled === 0 || mass(row) > mass(worst)) worst = row;
    filled += mass(row) / total + 1 / open.length;
    if (filled < 2 / wanted) continue;
    rows.add(worst);
    filled = 0;
  }
  return { rows: [...rows.add(worst)], complete: false };
}
