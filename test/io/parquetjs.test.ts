import * as arrow from 'apache-arrow';
import parquet from 'parquetjs-lite';
import { expect, test } from 'vitest';
import { scratchPaths, sql } from '../support/helpers.js';
import { batchOf, columnsOf, load, numbers, save, typesOf } from './tables.js';

const scratch = scratchPaths();
const FIELDS = {
  id: { type: 'INT64' },
  x: { type: 'DOUBLE', optional: true },
  name: { type: 'UTF8' },
  at: { type: 'DATE' },
  spectrum: { type: 'FLOAT', repeated: true },
  place: { optional: true, fields: { depth: { type: 'INT32' } } },
};

async function openWriter(fields) {
  const path = scratch('out.parquet');
  return {
    path,
    writer: await parquet.ParquetWriter.openFile(new parquet.ParquetSchema(structuredClone(fields)), path),
  };
}

async function sample() {
  const { path, writer } = await openWriter(FIELDS);
  writer.setMetadata('source', 'probe');
  await writer.appendRow({
    id: 1,
    x: 2,
    name: 'a',
    at: new Date('2024-01-05'),
    spectrum: [1, 0.5],
    place: { depth: 3 },
  });
  await writer.appendRow({ id: 2, name: 'b', at: new Date('1969-01-06') });
  await writer.close();
  return path;
}

async function fromDuckDb(select, options = '') {
  const path = scratch('duck.parquet');
  await sql(`COPY (${select}) TO '${path}' (FORMAT parquet${options})`);
  return parquet.ParquetReader.openFile(path);
}

test("a reader's own schema gives the types", async () => {
  const batches = await load(await parquet.ParquetReader.openFile(await sample()));
  expect(typesOf(batches).join(' ')).toBe('Int64 Float64 Utf8 Date32<DAY> List<Float32> Struct<{depth:Int32}>');
  expect(columnsOf(batches)).toMatchObject({ x: [2, null], spectrum: [[1, 0.5], []], place: [{ depth: 3 }, null] });
  expect(batches[0].schema.metadata.get('source')).toBe('probe');
});

test('a cursor gives its columns, and leaves its reader open', async () => {
  const reader = await parquet.ParquetReader.openFile(await sample());
  expect(columnsOf(await load(reader.getCursor(['id'])))).toEqual({ id: [1n, 2n] });
  expect(columnsOf(await load(reader.getCursor(['name'])))).toEqual({ name: ['a', 'b'] });
  await reader.close();
});

test('dictionary-encoded numbers and standard lists are numbers and lists', async () => {
  const reader = await fromDuckDb(
    'SELECT (i % 2 / 4)::DOUBLE x, 9007199254740993 id, [0.5::DOUBLE, NULL] l FROM range(500) t(i)',
  );
  const { x, id, l } = columnsOf(await load(reader));
  expect([x.length, x[1], id[499], l[7]]).toEqual([500, 0.25, 2n ** 53n + 1n, [0.5, null]]);
});

test('a column that the library would round is refused', async () => {
  await expect(load(await fromDuckDb("SELECT TIMESTAMP '2024-01-01' t"))).rejects.toThrow(
    /column "t".*TIMESTAMP_MICROS/,
  );
});

test('a writer gets the rows and the metadata, and is closed', async () => {
  const original = await sample();
  const { path, writer } = await openWriter(FIELDS);
  await save(await load(await parquet.ParquetReader.openFile(original)), writer);
  expect(await sql(`FROM '${path}'`)).toEqual(await sql(`FROM '${original}'`));
  expect(await sql(`SELECT decode(value) FROM parquet_kv_metadata('${path}')`)).toEqual([['probe']]);
});

test.each([
  ['DOUBLE', numbers(1, Number.NaN), /row 1: column "x".*NaN/],
  ['FLOAT', numbers(0.1), /0.1 exactly as REQUIRED FLOAT/],
  ['INT32', numbers(0.5), /0.5/],
  ['INT64', batchOf({ x: arrow.makeVector(BigInt64Array.of(2n ** 53n + 1n)) }), /9007199254740993n/],
  ['DOUBLE', batchOf({ y: arrow.makeVector(Float64Array.of(1)) }), /no column "y"/],
])('what a %s column would change is refused, and the file is not finished', async (type, batch, message) => {
  const { writer } = await openWriter({ x: { type } });
  await expect(save([batch], writer)).rejects.toThrow(message);
  expect(writer.closed).toBe(false);
  await writer.envelopeWriter.close();
});
