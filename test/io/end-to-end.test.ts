import { execFileSync } from 'node:child_process';
import { pipeline } from 'node:stream/promises';
import parquet from 'parquetjs-lite';
import { expect, test } from 'vitest';
import { compress, decompress, readBatches, writeBatches } from '../../src/index.js';
import { scratchPaths } from '../support/helpers.js';
import { columnsOf } from './tables.js';

const scratch = scratchPaths();
const rows = Array.from({ length: 50 }, (_, i) => ({ name: `00${i}`, x: Math.sin(i) }));

async function expectRestored(input) {
  const path = scratch('restored.csv');
  await pipeline(readBatches(input), decompress.asStream(), writeBatches(path));
  const { name, x } = columnsOf(await readBatches(path).toArray());
  expect(name).toEqual(rows.map((row) => row.name));
  expect(Math.max(...rows.map((row, i) => Math.abs(row.x - x[i])))).toBeLessThanOrEqual(0.01);
}

test.each(['parquet', 'arrow', 'arrows'])('rows compressed to .%s come back as CSV', async (extension) => {
  const path = scratch(`packed.${extension}`);
  await pipeline(rows, compress.asStream({ maxError: 0.01 }), writeBatches(path));
  await expectRestored(path);
});

test('a compressed table goes through parquetjs-lite both ways', async () => {
  const stage = compress.asStream({ maxError: 0.01 });
  const [batches] = await Promise.all([stage.toArray(), pipeline(rows, stage)]);
  const fields = batches[0].schema.fields.map(({ name }) => [
    name,
    { type: name === 'name' ? 'UTF8' : 'BYTE_ARRAY', optional: true },
  ]);
  const path = scratch('packed.parquet');
  const writer = await parquet.ParquetWriter.openFile(new parquet.ParquetSchema(Object.fromEntries(fields)), path);
  await pipeline(batches, writeBatches(writer));
  await expectRestored(path);
  await expectRestored(await parquet.ParquetReader.openFile(path));
});

test('the stream-json example keeps its bound', () => {
  const printed = execFileSync(process.execPath, ['examples/stream-json.mjs'], { encoding: 'utf8' });
  expect(printed).toMatch(/^1000 records.*\nworst error 0\.00[01]/);
});
