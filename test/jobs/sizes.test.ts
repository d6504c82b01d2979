import * as arrow from 'apache-arrow';
import { expect, test } from 'vitest';
import { compressFile, decompressFile, expandFile, reduceFile, verifyFile } from '../../src/index.js';
import { makeBatch } from '../../src/table/make-batch.js';
import { listOf } from '../support/tables.js';
import { scratchTables } from './support.js';

const { save, run } = scratchTables();

const F32 = new arrow.Float32();
const floats = (data) => arrow.makeData({ type: F32, length: data.length, data });

function scalars(rows, width) {
  const fields = Array.from({ length: width }, (_, j) => new arrow.Field(`c${j}`, F32));
  const columns = fields.map((_, j) => floats(new Float32Array(rows).map((_, i) => Math.sin(i + j / 99))));
  return makeBatch(new arrow.Schema(fields), columns, rows);
}

function lists(rows, width, cell = (t) => Math.sin(t / 999)) {
  const [type, valueOffsets] = [listOf(F32), new Int32Array(rows + 1).map((_, i) => i * width)];
  const child = floats(new Float32Array(rows * width).map((_, t) => cell(t)));
  const column = arrow.makeData({ type, length: rows, valueOffsets, child });
  return makeBatch(new arrow.Schema([new arrow.Field('v', type)]), [column], rows);
}

test.each([
  ['3,000 columns', () => scalars(4, 3000)],
  ['lists of 100,000 values', () => lists(2, 100_000)],
])('%s make both round trips', async (_, make) => {
  const original = await save([make()], 'wide.parquet');
  for (const [pack, unpack, options] of [
    [compressFile, decompressFile, { maxError: 0.01 }],
    [reduceFile, expandFile, { tolerance: 0.1 }],
  ]) {
    const packed = await run(pack, original, options);
    expect((await verifyFile(original, packed)).ok).toBe(true);
    expect((await verifyFile(await run(unpack, packed), packed)).worstError).toBe(0);
  }
});

test('a row past the limit is refused, with the limit', async () => {
  const input = await save([lists(1, 2 ** 23 + 1, () => 0)], 'long.arrow');
  const refusal = { code: 'UNSUPPORTED', message: expect.stringContaining('8388608') };
  await expect(run(compressFile, input, { maxError: 1 })).rejects.toMatchObject(refusal);
  await expect(run(reduceFile, input, { tolerance: 1 })).rejects.toMatchObject(refusal);
});
