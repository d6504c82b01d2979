import { statSync } from 'node:fs';
import * as arrow from 'apache-arrow';
import { expect, test } from 'vitest';
import { compressFile, estimateFile } from '../../src/index.js';
import { seededRandom } from '../../src/support/random.js';
import { lowRankRows, wideBatch } from '../support/tables.js';
import { scratchTables } from './support.js';

const { save, table, run } = scratchTables();

/** How far the estimate is from the real size, as a share of that. */
async function missOf(input, { maxError, relativeError, bytes }) {
  return Math.abs(bytes / statSync(await run(compressFile, input, { maxError, relativeError })).size - 1);
}

test.each(['parquet', 'arrow'])('each rung for a low-rank %s table is near the real size', async (format) => {
  const input = await save([wideBatch(lowRankRows({ rows: 1000, width: 40, rank: 3 }))], `a.${format}`);
  const { bounds, ...estimate } = await estimateFile(input);
  expect(estimate).toMatchObject({ rows: 1000, lowRank: true, inputBytes: statSync(input).size });
  expect(bounds.map(({ maxError, rank }) => [maxError, rank])).toEqual([0.01, 1e-3, 1e-4, 1e-5].map((e) => [e, 3]));
  for (const bound of bounds) expect(await missOf(input, bound)).toBeLessThan(0.1);
});

test.each(['parquet', 'arrow'])('a long %s table that turns noisy late is sampled all along', async (format) => {
  const [rows, random] = [10 * 2 ** 18, seededRandom(1)];
  const x = new Float32Array(rows).map((_, i) => random() * (i < 0.68 * rows ? 0.01 : 100));
  const input = await save(arrow.tableFromArrays({ x }).batches, `long.${format}`);
  const { bounds, ...estimate } = await estimateFile(input, { maxError: 0.001 });
  expect([estimate.rows, estimate.sampledRows < 0.7 * rows]).toEqual([rows, true]);
  expect(await missOf(input, bounds[0])).toBeLessThan(0.25);
});

test('noise is called not low-rank, and columns of unlike scales get relative bounds', async () => {
  const cells = Array.from({ length: 8 }, (_, j) => `hash(i, ${j}) % 1000003 / 7 * 1e${j} AS c${j}`);
  const { lowRank, advice, bounds } = await estimateFile(await table(`SELECT ${cells} FROM range(2000) t(i)`));
  expect([lowRank, advice]).toEqual([false, expect.stringContaining('not low-rank')]);
  // A hundredth of the range leaves 50 steps.
  expect(bounds[0]).toMatchObject({ relativeError: 0.01, bitsPerValue: expect.closeTo(Math.log2(50), 0) });
});

test('integers are taken when named, and get whole bounds', async () => {
  const input = await table('SELECT (hash(i) % 256)::UTINYINT AS grey FROM range(500) t(i)');
  await expect(estimateFile(input)).rejects.toThrow('--columns');
  const { bounds } = await estimateFile(input, { columns: ['grey'] });
  expect(bounds.map(({ maxError }) => maxError)).toEqual([5, 2, 1, 0]);
});

test('tables of nulls, constants or empty lists give finite figures, and one of no rows is refused', async () => {
  for (const cell of ['NULL::DOUBLE', '1::DOUBLE', '[]::DOUBLE[]']) {
    const { bounds } = await estimateFile(await table(`SELECT ${cell} AS x FROM range(50)`));
    expect(bounds.flatMap(Object.values).filter((figure) => !Number.isFinite(figure))).toEqual([]);
  }
  await expect(estimateFile(await table('SELECT 1::DOUBLE AS x LIMIT 0'))).rejects.toThrow('has no rows');
});
