// `decompress`: follows the basis column, and decodes each wanted block once all of its rows have come.
import { crc32 } from 'node:zlib';
import { termsIn } from '../codec/epoch.js';
import { type Column, type PackedSlab, type Slab, sliceSlab } from '../support/column.js';
import { damaged, RbdError } from '../support/errors.js';
import { type Rules, rule } from '../support/options.js';
import type { Metadata, PlainField, Reshaping, TableSchema } from '../table/schema.js';
import { SELECT_RULES, type SelectOptions, selectNames } from '../table/select.js';
import { BASIS, BLOCK, cellAt, cellInMetadata, expectKind, nextCell, requireOwn } from './container.js';
import { Crew, THREADS, type ThreadOptions, whenReady } from './crew.js';
import { restoredReshaping } from './header.js';
import { atRow, type Entry, Ledger } from './ledger.js';
import type { Findings, Piece, Recoder } from './recoder.js';

export interface DecompressorOptions extends SelectOptions, ThreadOptions {
  /** Only the rows from `start` up to but not including `end`, counted from 0. Other blocks are not decoded. */
  rows?: { start?: number; end?: number };
}

function isRange(value: unknown): boolean {
  if (value?.constructor !== Object) return false;
  const { start = 0, end = Number.MAX_SAFE_INTEGER, ...rest } = value as { start?: number; end?: number };
  return Number.isSafeInteger(start) && Number.isSafeInteger(end) && start >= 0 && start <= end && !Object.keys(rest).length;
}

export const DECOMPRESSOR_RULES: Rules<DecompressorOptions> = {
  ...SELECT_RULES,
  threads: THREADS,
  rows: rule('{ start, end } with whole numbers and 0 <= start <= end', isRange),
};

export class Decompressor implements Recoder {
  readonly taken: number[];
  readonly findings: Findings = { columns: [], rank: 0 };
  readonly ledger: Ledger = new Ledger();
  rowsConsumed = 0;
  finished = false;
  private readonly firstWanted: number;
  private readonly endWanted: number;
  private readonly crew: Crew<Piece>;
  private output?: { reshaping: Reshaping; wanted: number[] };
  /** The block whose rows are coming in. Its bytes are kept only if it is wanted. */
  private open?: Entry & { bytes?: Uint8Array };

  constructor(
    private readonly schema: TableSchema,
    private readonly options: DecompressorOptions,
  ) {
    expectKind(schema, 'compressed');
    this.taken = [requireOwn(schema, BASIS), requireOwn(schema, BLOCK)];
    this.firstWanted = options.rows?.start ?? 0;
    this.endWanted = options.rows?.end ?? Number.POSITIVE_INFINITY;
    this.crew = new Crew(options);
  }

  get reshaping(): Reshaping {
    return this.settleOutput().reshaping;
  }

  private settleOutput(): { reshaping: Reshaping; wanted: number[] } {
    if (this.output) return this.output;
    const { header } = this.ledger;
    const all = restoredReshaping(this.schema, this.taken, header);
    const names = all.fields.map((field) => (typeof field === 'number' ? this.schema.fields[field] : field).name);
    const fields = selectNames(names, this.options).map((k) => all.fields[k]);
    if (fields.length === 0 && names.length > 0) throw new RbdError('BAD_OPTION', 'no column is left to restore');
    const kept = new Set<number | PlainField>(fields);
    const wanted = [...header.fields.keys()].filter((k) => kept.has(header.fields[k]));
    this.findings.columns = wanted.map((k) => header.fields[k].name);
    // Metadata such as pandas' lists every column, and would mislead about a subset.
    this.output = { reshaping: { fields, metadata: fields.length === names.length ? all.metadata : [] }, wanted };
    return this.output;
  }

  /** For a reader that can seek: passes over a block before the wanted rows, of which only the basis cell was read. */
  skip(row: number, cell: Uint8Array): void {
    this.rowsConsumed = this.located(row, () => this.ledger.enter(row, cell)).rows + row;
  }

  async *push({ rows, columns: [basis, blocks] }: Slab): AsyncGenerator<Piece> {
    const first = this.rowsConsumed;
    for (let row = 0; row < rows && !this.finished; ) {
      if (!this.open) this.located(first + row, () => this.openBlock(first + row, cellAt(basis, row++), cellAt(blocks, row - 1)));
      const end = Math.min(rows, this.ledger.nextRow - first);
      this.expectNoCell(basis, blocks, first, row, end);
      row = end;
      if (first + row === this.ledger.nextRow) yield* this.closeBlock();
    }
    this.rowsConsumed = first + rows;
    if (this.finished || this.ledger.ended) yield* this.crew.drain();
  }

  async *end(trailer: Metadata): AsyncGenerator<Piece> {
    yield* this.crew.drain();
    if (this.finished) return;
    const rows = this.rowsConsumed;
    this.located(rows, () => this.ledger.close(rows, cellInMetadata([...this.schema.metadata, ...trailer])));
    if (this.firstWanted > rows) throw new RbdError('BAD_OPTION', `the range starts at row ${this.firstWanted}, but there are ${rows} rows`);
  }

  private located<T>(row: number, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw atRow(row, error);
    }
  }

  private expectNoCell(basis: Column, blocks: Column, first: number, start: number, end: number): void {
    const row = Math.min(nextCell(basis, start), nextCell(blocks, start));
    if (row >= end) return;
    throw atRow(first + row, damaged(`a block starts ${this.ledger.nextRow - first - row} rows early: rows were dropped or reordered`));
  }

  private openBlock(row: number, cell: Uint8Array | undefined, bytes: Uint8Array | undefined): void {
    const entry = cell ? this.ledger.enter(row, cell) : this.ledger.refuseRow();
    this.open = entry;
    if (row + entry.rows <= this.firstWanted || row >= this.endWanted) return;
    if (bytes?.length !== entry.size || crc32(bytes) !== entry.checksum) throw damaged('a block does not match its checksum');
    // A copy, since the slab may be reused, and since a worker would be sent the whole buffer under a view.
    this.open.bytes = new Uint8Array(bytes);
  }

  private async *closeBlock(): AsyncGenerator<Piece> {
    const { firstRow, rows, last, bytes } = this.open as Entry & { bytes?: Uint8Array };
    this.open = undefined;
    this.finished = firstRow + rows >= this.endWanted;
    const { wanted } = this.settleOutput();
    const start = Math.min(rows, Math.max(0, this.firstWanted - firstRow));
    const end = Math.max(start, Math.min(rows, this.endWanted - firstRow));
    if (!bytes || wanted.length === 0) {
      yield* this.crew.add({ firstRow: firstRow + start, slab: { rows: end - start, columns: [] } });
      return;
    }
    const pieceOf = ({ slab, buffer }: PackedSlab): Piece => ({
      firstRow: firstRow + start,
      slab: sliceSlab(slab, start, end),
      release: () => this.crew.recycle(buffer),
    });
    const decoded = this.located(firstRow, () => {
      const { epoch, fields } = this.ledger;
      this.findings.rank = Math.max(this.findings.rank, termsIn(epoch) - 1);
      return this.crew.decode({ fields, bytes, rows, epoch, wanted }, rows * epoch.scales.length, last || this.finished);
    });
    const named = decoded instanceof Promise ? decoded.catch((error) => Promise.reject(atRow(firstRow, error))) : decoded;
    yield* this.crew.add(whenReady(named, pieceOf));
  }
}
