import { pipeline } from 'node:stream/promises';
import { readBatches, writeBatches } from '../../src/index.js';
import { scratchPaths, sql } from '../support/helpers.js';

/** Call at a test file's top level. Each helper returns the path that it wrote: `table` from a query, `save` from batches, `run` by a file job. */
export function scratchTables() {
  const path = scratchPaths();
  const save = async (batches, name) => {
    const target = path(name);
    await pipeline(batches, writeBatches(target));
    return target;
  };
  const table = async (query, format = 'parquet', options = '') => {
    if (format.startsWith('arrow')) return save(readBatches(await table(query)), `table.${format}`);
    const target = path(`table.${format}`);
    await sql(`COPY (${query}) TO '${target}' (FORMAT ${format}${options && `, ${options}`})`);
    return target;
  };
  const run = async (job, input, options = {}, name = 'out.parquet') => {
    const output = path(name);
    await job(input, output, options);
    return output;
  };
  return { path, save, table, run };
}

/** By DuckDB: the rows that two files share an `id` in, and the largest difference in any of the columns. */
export async function compare(a, b, columns) {
  const worst = columns.map((name) => `max(abs(a.${name} - b.${name}))`);
  const [row] = await sql(`SELECT count(*)::INT, greatest(${worst}) FROM '${a}' a JOIN '${b}' b USING (id)`);
  return { rows: row[0], worst: row[1] };
}
