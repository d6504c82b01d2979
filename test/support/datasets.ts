import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sql } from './helpers.js';
import { wavesSql } from './tables.js';

/** Has DuckDB write each `{ name: query }` under `folder`. Returns the folder. */
export async function writeDataset(folder, queries) {
  for (const [name, query] of Object.entries(queries)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    await sql(`COPY (${query}) TO '${join(folder, name)}' (FORMAT ${name.endsWith('.csv') ? 'csv' : 'parquet'})`);
  }
  return folder;
}

/** The `k`th run of `rows` rows of one long table of rank 3. */
export const shardSql = (k, rows = 200, width = 12) => `${wavesSql((k + 1) * rows, width)} WHERE i >= ${k * rows}`;

/** Queries for `count` files in Hive partitions. */
export const partitions = (count, queryOf = (k) => shardSql(k)) =>
  Object.fromEntries(Array.from({ length: count }, (_, k) => [`day=${k >> 1}/part-${k & 1}.parquet`, queryOf(k)]));

export const allFiles = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();

export const visibleFiles = (folder) => allFiles(folder).filter((name) => !name.startsWith('.rbd/'));

export const contentsOf = (folder) =>
  Object.fromEntries(visibleFiles(folder).map((name) => [name, readFileSync(join(folder, name), 'base64')]));

/** By DuckDB: the rows that two folders share by id, and the largest change of a value and of a row. */
export async function distanceOf(original, restored, width = 12) {
  const changes = Array.from({ length: width }, (_, j) => `abs(a.c${j}::DOUBLE - b.c${j}::DOUBLE)`);
  const [[rows, value, row]] = await sql(
    `SELECT count(*)::INT, max(greatest(${changes})), max(sqrt(${changes.map((change) => `${change} ** 2`).join('+')}))
     FROM '${original}/**/*.parquet' a JOIN '${restored}/**/*.parquet' b USING (id)`,
  );
  return { rows, value, row };
}
