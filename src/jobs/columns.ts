// Some columns of any input as slabs, for jobs that only read.
import type { ReadOptions } from '../io/formats.js';
import { ParquetFile } from '../io/parquet/file.js';
import { type Input, openSource } from '../io/source.js';
import type { Slab } from '../support/column.js';
import { throwIfAborted } from '../support/errors.js';
import type { Metadata, PlainField, TableSchema } from '../table/schema.js';
import { isParquetFile } from './recode.js';

export interface ColumnReader {
  name: string;
  schema: TableSchema;
  /** Known only for Parquet, which alone can be read by ranges and more than once. */
  rows?: number;
  slabs(fields: number[], range?: { start: number; end: number }): AsyncGenerator<Slab>;
  /** What followed the last row read. */
  trailer(): Metadata;
  /** The share of the input read so far, when known. */
  fraction(): number | undefined;
  /** The input's bytes: all of a Parquet file's, and otherwise those read so far. */
  bytes(): number;
  /** Those of one field, in the same way. Outside Parquet, its size in memory stands in. */
  bytesOf(field: number): number;
  close(): Promise<void>;
}

async function ofParquet(path: string, { signal }: ReadOptions): Promise<ColumnReader> {
  const file = await ParquetFile.open(path);
  let rows = 0;
  return {
    name: path,
    schema: file.schema,
    rows: file.rows,
    async *slabs(fields, range) {
      rows = range?.start ?? 0;
      for await (const slab of file.slabs(fields, range)) {
        throwIfAborted(signal);
        rows += slab.rows;
        yield slab;
      }
    },
    trailer: () => [],
    fraction: () => (file.rows ? rows / file.rows : 1),
    bytes: () => file.size,
    bytesOf: (field) => file.storedBytes(field),
    close: () => file.close(),
  };
}

async function ofBatches(input: Input, options: ReadOptions): Promise<ColumnReader> {
  const [{ fromArrowData }, { fromArrowSchema }] = await Promise.all([
    import('../table/arrow-columns.js'),
    import('../table/arrow-fields.js'),
  ]);
  const source = await openSource(input, options);
  const batches = source.batches();
  let next = await batches.next().catch(async (error) => {
    await source.close();
    throw error;
  });
  const schema = fromArrowSchema(next.value.schema);
  const sizes = schema.fields.map(() => 0);
  let trailer: Metadata = [];
  return {
    name: source.name,
    schema,
    async *slabs(fields) {
      for (; !next.done; next = await batches.next()) {
        const { children, length: rows } = next.value.data;
        trailer = rows ? [] : [...trailer, ...next.value.metadata];
        if (rows === 0) continue;
        for (let k = 0; k < sizes.length; k++) sizes[k] += children[k].byteLength;
        yield { rows, columns: fields.map((k) => fromArrowData(children[k], schema.fields[k] as PlainField)) };
      }
    },
    trailer: () => trailer,
    fraction: () => source.fraction(),
    bytes: () => source.bytesRead(),
    bytesOf: (field) => sizes[field],
    close: () => source.close(),
  };
}

export async function withColumns<T>(
  input: Input,
  options: ReadOptions,
  use: (reader: ColumnReader) => Promise<T>,
): Promise<T> {
  throwIfAborted(options.signal);
  const reader = await ((await isParquetFile(input)) ? ofParquet(input as string, options) : ofBatches(input, options));
  try {
    return await use(reader);
  } finally {
    await reader.close();
  }
}
