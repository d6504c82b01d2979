import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expandDataset, ReducedBasis, reduceDataset, reduceFile, verifyDataset } from '../../src/index.js';
import { allFiles, contentsOf, distanceOf, partitions, shardSql, writeDataset } from '../support/datasets.js';
import { scratchPaths, sql } from '../support/helpers.js';

const path = scratchPaths();
const quiet = { threads: 1, onWarning() {} };
const [ROWS, WIDTH, FILES] = [150, 80, 10];

/** Shard `k` of a table whose value in row `i` and column `j` is `cell(j)`. */
const tableOf = (cell, type) => (k) =>
  `SELECT i AS id, ${Array.from({ length: WIDTH }, (_, j) => `(${cell(j)})::${type} AS c${j}`)}
   FROM range(${k * ROWS}, ${(k + 1) * ROWS}) t(i)`;
const chance = (...seeds) => `(hash(concat_ws(' ', ${seeds})) % 100000 / 100000)`;
const bump = (centre) => (j) => `exp(-pow((${j / WIDTH} - ${centre}) / (0.08 + 0.1 * ${chance('i', -1)}), 2))`;

const TABLES = {
  'bumps anywhere': [tableOf(bump(chance('i')), 'DOUBLE'), 1e-3],
  'a bump that drifts from file to file': [tableOf(bump(`i / ${ROWS * FILES}`), 'DOUBLE'), 1e-3],
  'noise just under the tolerance': [
    tableOf((j) => `${bump(chance('i'))(j)} + 0.01 * ${chance('i', j)}`, 'DOUBLE'),
    0.05,
  ],
  'float32 near its rounding': [tableOf(bump(chance('i')), 'FLOAT'), 5e-7],
};

describe('reduceDataset', () => {
  test.each(Object.keys(TABLES))('holds every row at a rank near that of one pass: %s', async (name) => {
    const [queryOf, tolerance] = TABLES[name];
    const [input, output, restored, whole] = [path('in'), path('out'), path('restored'), path('whole.parquet')];
    await writeDataset(input, partitions(FILES, queryOf));
    await sql(`COPY (FROM read_parquet('${input}/*/*', hive_partitioning = false) ORDER BY id) TO '${whole}'`);
    const sequential = await reduceFile(whole, path('sequential.parquet'), { tolerance });

    const summary = await reduceDataset(input, output, { ...quiet, tolerance });
    expect(summary.failures).toEqual([]);
    expect(summary.rank).toBeLessThanOrEqual(1.5 * sequential.rank);
    expect(1.5 * sequential.rank).toBeLessThan(WIDTH);
    expect(await sql(`SELECT DISTINCT len(rbd_coefficients)::INT FROM '${output}/**/*.parquet'`)).toEqual([
      [summary.rank],
    ]);
    await expandDataset(output, restored, quiet);
    const { rows, row } = await distanceOf(input, restored, WIDTH);
    expect(rows).toBe(ROWS * FILES);
    expect(row).toBeLessThanOrEqual(tolerance);
  });

  test('gives coefficients whose distances across files are those of the rows', async () => {
    const [input, output] = [await writeDataset(path('in'), partitions(4)), path('out')];
    await reduceDataset(input, output, { ...quiet, tolerance: 1e-9 });
    const values = `[${Array.from({ length: 12 }, (_, j) => `c${j}`)}]`;
    const [[pairs, gap]] = await sql(
      `WITH t AS (SELECT id, ${values} AS x, rbd_coefficients AS y FROM '${input}/**/*.parquet' JOIN '${output}/**/*.parquet' USING (id))
       SELECT count(*)::INT, max(abs(list_distance(a.x, b.x) - list_distance(a.y, b.y))) FROM t a JOIN t b ON b.id = a.id + 301`,
    );
    expect(pairs).toBe(499);
    expect(gap).toBeLessThan(1e-8);
  });

  test('is the same on any number of threads, and a rerun only checks its outputs', async () => {
    const input = await writeDataset(path('in'), partitions(4, TABLES['bumps anywhere'][0]));
    const [one, two, saveBasis, steps] = [path('one'), path('two'), path('saved.basis'), new Set()];
    const options = { tolerance: 0.01, norm: Float64Array.from({ length: WIDTH }, (_, j) => 1 + j) };
    await reduceDataset(input, one, { ...options, threads: 1, saveBasis });
    await reduceDataset(input, two, { ...options, threads: 2 });
    expect(contentsOf(two)).toEqual(contentsOf(one));
    expect(allFiles(join(one, '.rbd/work'))).toHaveLength(2);
    expect(await verifyDataset(input, one, quiet)).toMatchObject({ ok: true });
    const again = await reduceDataset(input, one, {
      ...options,
      saveBasis,
      onProgress: ({ step }) => steps.add(step),
      threads: 1,
    });
    expect([again.skipped, ...steps]).toEqual([4, 'reduce']);
    await expect(reduceDataset(input, two, { ...options, saveBasis })).rejects.toMatchObject({ code: 'OUTPUT_EXISTS' });
  });

  test('fails files with other columns or gaps, and takes empty ones', async () => {
    const input = await writeDataset(path('in'), {
      ...partitions(2),
      'a-swapped.parquet': `SELECT c1, * EXCLUDE (c1) FROM (${shardSql(2)})`,
      'empty.parquet': `${shardSql(0)} LIMIT 0`,
      'gap.parquet': `SELECT * REPLACE (if(id = 7, NULL, c2) AS c2) FROM (${shardSql(0)})`,
      'narrow.parquet': shardSql(3, 200, 11),
    });
    const { failures, written, rank } = await reduceDataset(input, path('out'), { ...quiet, tolerance: 1e-6 });
    expect([written, rank]).toEqual([3, 3]);
    expect(failures.map(({ message }) => message)).toEqual([
      expect.stringContaining('a-swapped.parquet: selected column 1 is "c1", but "c0" in day=0/part-0.parquet'),
      expect.stringContaining('gap.parquet: column "c2", row 7: found null'),
      expect.stringContaining('narrow.parquet: selected column 12 is none, but "c11"'),
    ]);
  });

  test('starts from a saved basis, frozen or growing, and keeps its vectors in front', async () => {
    const [queryOf] = TABLES['a bump that drifts from file to file'];
    const early = await writeDataset(path('early'), partitions(2, queryOf));
    const all = await writeDataset(path('all'), partitions(6, queryOf));
    const [basis, output, options] = [path('early.basis'), path('out'), { ...quiet, tolerance: 1e-3 }];
    await reduceDataset(early, path('first'), { ...options, saveBasis: basis });
    const before = ReducedBasis.fromBytes(fs.readFileSync(basis)).vectors.data;

    const frozen = await reduceDataset(all, output, { ...options, basis, freeze: true });
    expect(frozen.failures.map(({ code }) => code)).toEqual(Array(4).fill('TOLERANCE_NOT_MET'));
    let after = before;
    const grown = await reduceDataset(all, output, {
      ...options,
      basis,
      onBasis: ({ vectors }) => (after = vectors.data),
    });
    expect(grown).toMatchObject({ ok: true, written: 6 });
    expect(after.length).toBeGreaterThan(before.length);
    expect(after.subarray(0, before.length)).toEqual(before);
  });

  test('keeps to maxRank, by failing files or by accepting their errors', async () => {
    const input = await writeDataset(path('in'), partitions(4, TABLES['bumps anywhere'][0]));
    const [output, options] = [path('out'), { ...quiet, tolerance: 1e-3, maxRank: 5 }];
    expect((await reduceDataset(input, output, options)).failures[0].message).toContain('rank limit of 5');
    expect(await reduceDataset(input, output, { ...options, onLimit: 'accept' })).toMatchObject({ ok: true, rank: 5 });
    expect(await verifyDataset(input, output, quiet)).toMatchObject({ ok: true });
    await expect(reduceDataset(input, output, { ...options, onLimit: 'restart' })).rejects.toThrow('one basis');
  });

  test('warns of outputs that an earlier basis left behind', async () => {
    const [input, output, warnings] = [await writeDataset(path('in'), partitions(3)), path('out'), []];
    await reduceDataset(input, output, { ...quiet, tolerance: 0.1 });
    fs.rmSync(join(input, 'day=1'), { recursive: true });
    await reduceDataset(input, output, { threads: 1, tolerance: 0.1, onWarning: (text) => warnings.push(text) });
    expect(warnings).toEqual([expect.stringContaining('another basis: day=1/part-0.parquet')]);
  });
});
