// `estimate`: compresses a sample at a ladder of bounds, and scales the sizes up to the whole table.
import { encodeBlock, type Model } from '../codec/block.js';
import { BLOCK_VALUES } from '../codec/cutter.js';
import type { Bound } from '../codec/plan/limits.js';
import { Planner } from '../codec/plan/planner.js';
import { foldRepeats } from '../codec/repeats.js';
import { rowsIn } from '../codec/sheet/layout.js';
import { bulkRangeOf } from '../codec/sheet/survey.js';
import type { ReadOptions } from '../io/formats.js';
import { READ_RULES } from '../io/formats.js';
import type { Input } from '../io/source.js';
import { BOUND_RULES, type BoundOptions, checkBound, resolveBound } from '../stages/bounds.js';
import { expectOriginal } from '../stages/container.js';
import { type Header, headerOf, shapesOf, writeHeader } from '../stages/header.js';
import { inFile, RbdError, throwIfAborted } from '../support/errors.js';
import { checkOptions, type Rules } from '../support/options.js';
import { SELECT_RULES, type SelectOptions } from '../table/select.js';
import { type ColumnReader, withColumns } from './columns.js';
import { type Sample, sampleOf } from './sample.js';

type OneBound = Pick<BoundOptions, 'maxError' | 'relativeError' | 'tolerance'>;

/** With a bound, only that one is tried. */
export interface EstimateOptions extends SelectOptions, ReadOptions, OneBound {}

const { weights: _, ...ONE_BOUND_RULES } = BOUND_RULES;
export const ESTIMATE_RULES: Rules<EstimateOptions> = { ...SELECT_RULES, ...READ_RULES, ...ONE_BOUND_RULES };

export interface EstimatedBound extends OneBound {
  /** The expected size of the Parquet output. */
  bytes: number;
  /** The input's size over that. */
  ratio: number;
  bitsPerValue: number;
  rank: number;
  /** The size without a basis over the size with it: 1 for data that is not low-rank. */
  basisGain: number;
}

export interface Estimate {
  /** Exact for Parquet; otherwise scaled up from the part that was read. */
  rows: number;
  sampledRows: number;
  inputBytes: number;
  /** The columns that would be made lossy. */
  columns: string[];
  bounds: EstimatedBound[];
  lowRank: boolean;
  /** What the figures mean, in plain words. */
  advice: string;
}

/** Shares of a column's range. */
const LADDER = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6];
/** Columns whose ranges lie within this factor of the typical one can share one absolute bound. */
const ALIKE = 10;
/** A basis that shrinks the output by less than this is of little use. */
const USEFUL_GAIN = 1.15;
/** About what Parquet adds for a file, and for each block. */
const FILE_BYTES = 300;
const BLOCK_BYTES = 150;

function ladderFor(header: Header, { pieces }: Sample): OneBound[] {
  const ranges = header.fields
    .map(({ type }, k) =>
      bulkRangeOf(
        type,
        pieces.map(({ columns }) => columns[k]),
      ),
    )
    .map(({ low, high }) => high - low);
  const sorted = ranges.filter((range) => range > 0 && Number.isFinite(range)).sort((a, b) => a - b);
  const at = (share: number): number => sorted[Math.floor(share * (sorted.length - 1))];
  if (!(at(0.05) * ALIKE >= at(0.5) && at(0.95) <= at(0.5) * ALIKE))
    return LADDER.map((relativeError) => ({ relativeError }));
  const decade = Math.round(Math.log10(at(0.5)));
  return LADDER.map((share) => ({ maxError: Number(`1e${decade + Math.round(Math.log10(share))}`) }));
}

async function tryBound(header: Header, bound: Bound, sample: Sample): Promise<Omit<EstimatedBound, 'ratio'>> {
  const { pieces, rows, otherBytes } = sample;
  const fields = shapesOf(header);
  const growth = rows / rowsIn(pieces);
  const folded = foldRepeats(pieces);
  const { model, limits, opening, additions } = await new Planner(fields, bound).plan(folded.pieces, growth < 2);
  const sizeWith = (used: Model): number =>
    encodeBlock({ fields, ...folded, model: used, limits }).bytes.length * growth;

  const values = rows * limits.bounds.length;
  const blocks = Math.ceil(values / BLOCK_VALUES);
  // Few rows to a block make a basis that fits them alone, so it is renewed often.
  const bases = rows / blocks < limits.bounds.length ? blocks : 1;
  const own = sizeWith(model) + bases * additions.reduce((sum, { length }) => sum + length, opening?.length ?? 0);
  const plain =
    model.terms > 1 ? sizeWith({ ...model, terms: 1, projector: new Float64Array(0), residualStyle: {} }) : own;
  return {
    bytes: Math.round(own + otherBytes + writeHeader({ ...header, bound }).length + FILE_BYTES + BLOCK_BYTES * blocks),
    bitsPerValue: (8 * own) / values,
    rank: Math.max(0, model.terms - 1),
    basisGain: Math.max(1, plain / own),
  };
}

function adviceOn(bounds: EstimatedBound[], lowRank: boolean): string {
  const choose = 'Choose the largest bound that your use can bear, such as the noise of the instrument.';
  if (lowRank) {
    const gain = Math.max(...bounds.map(({ basisGain }) => basisGain));
    return `This data is low-rank: a basis makes it up to ${gain.toFixed(1)} times smaller than coding each value from its neighbours. ${choose}`;
  }
  return `This data is not low-rank: its rows are not combinations of a few others, so a basis saves little or nothing. It still compresses, by rounding and by prediction from neighbours, but reduce would need a high rank. ${choose}`;
}

async function estimate(reader: ColumnReader, options: EstimateOptions, given: boolean): Promise<Estimate> {
  const { schema } = reader;
  expectOriginal(schema);
  const { taken } = resolveBound(schema, given ? options : { ...options, maxError: 0 });
  if (taken.length === 0)
    throw new RbdError(
      'BAD_INPUT',
      'has no float column to compress; integer columns are taken only when named (--columns)',
    );
  const header = headerOf(schema, taken);
  const sample = await sampleOf(reader, taken);
  const { maxError, relativeError, tolerance } = options;
  const bounds: EstimatedBound[] = [];
  for (const rung of given ? [{ maxError, relativeError, tolerance }] : ladderFor(header, sample)) {
    throwIfAborted(options.signal);
    const tried = await tryBound(header, resolveBound(schema, { ...options, ...rung }).bound, sample);
    bounds.push({ ...rung, ...tried, ratio: sample.inputBytes / tried.bytes });
  }
  const lowRank = bounds.some(({ basisGain }) => basisGain >= USEFUL_GAIN);
  const { rows, inputBytes, pieces } = sample;
  return {
    rows,
    sampledRows: rowsIn(pieces),
    inputBytes,
    columns: header.fields.map(({ name }) => name),
    bounds,
    lowRank,
    advice: adviceOn(bounds, lowRank),
  };
}

export async function estimateFile(input: Input, options: EstimateOptions = {}): Promise<Estimate> {
  checkOptions('estimateFile', options, ESTIMATE_RULES);
  const given = (options.maxError ?? options.relativeError ?? options.tolerance) !== undefined;
  if (given) checkBound('estimateFile', options);
  return withColumns(input, options, (reader) =>
    estimate(reader, options, given).catch((error) => {
      throw inFile(reader.name, error);
    }),
  );
}
