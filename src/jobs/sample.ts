// Rows that stand for a whole table: runs spread over a Parquet file, or the start of anything else.
import { BLOCK_VALUES, Cutter } from '../codec/cutter.js';
import { sampleRows } from '../codec/plan/sample.js';
import { rowsIn, valuesIn } from '../codec/sheet/layout.js';
import type { Slab } from '../support/column.js';
import { RbdError } from '../support/errors.js';
import type { ColumnReader } from './columns.js';

export interface Sample {
  pieces: Slab[];
  /** Of the whole table: its rows, its bytes, and those of the columns that are not sampled. */
  rows: number;
  inputBytes: number;
  otherBytes: number;
}

const RUNS = 4;
/** Enough for most tables, and quick. */
const SAMPLE_VALUES = BLOCK_VALUES / 2;
/** A wide table gets up to a whole block, since its ratio depends on how many rows share a basis. */
const LEAST_ROWS = 1024;

async function collect(slabs: AsyncIterable<Slab>): Promise<Slab[]> {
  const all: Slab[] = [];
  for await (const slab of slabs) all.push(slab);
  return all;
}

/** The first block, and how many rows were read to find its end. */
async function firstBlock(
  reader: ColumnReader,
  fields: number[],
): Promise<{ block: Slab[]; rowsRead: number; whole: boolean }> {
  const cutter = new Cutter();
  let rowsRead = 0;
  for await (const slab of reader.slabs(fields)) {
    rowsRead += slab.rows;
    for (const block of cutter.add(slab)) return { block, rowsRead, whole: false };
  }
  return { block: cutter.take(), rowsRead, whole: true };
}

export async function sampleOf(reader: ColumnReader, fields: number[]): Promise<Sample> {
  const { block, rowsRead, whole } = await firstBlock(reader, fields);
  const blockRows = rowsIn(block);
  if (blockRows === 0) throw new RbdError('BAD_INPUT', 'has no rows to estimate from');
  const wanted = Math.min(blockRows, Math.max(LEAST_ROWS, Math.floor((blockRows * SAMPLE_VALUES) / valuesIn(block))));
  const taken = new Set(fields);
  const otherBytes = reader.schema.fields.reduce((sum, _, k) => sum + (taken.has(k) ? 0 : reader.bytesOf(k)), 0);
  const { rows } = reader;
  if (whole || rows === undefined) {
    const growth = whole ? 1 : 1 / (reader.fraction() || 1);
    const [allRows, inputBytes] = [Math.round(rowsRead * growth), Math.round(reader.bytes() * growth)];
    return { pieces: sampleRows(block, wanted, RUNS), rows: allRows, inputBytes, otherBytes: otherBytes * growth };
  }

  const runs = Math.min(RUNS, wanted);
  const length = Math.floor(wanted / runs);
  const pieces: Slab[] = [];
  for (let run = 0; run < runs; run++) {
    const start = Math.floor(((run + 0.5) * rows) / runs - length / 2);
    pieces.push(...(await collect(reader.slabs(fields, { start, end: start + length }))));
  }
  return { pieces, rows, inputBytes: reader.bytes(), otherBytes };
}
