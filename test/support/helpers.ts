import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

/** Call at a test file's top level. Returns a maker of fresh paths in a folder that goes when the file is done. */
export function scratchPaths() {
  const folder = mkdtempSync(join(tmpdir(), 'rbd-test-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  let count = 0;
  return (name) => join(folder, `${count++}-${name}`);
}

let connection: Promise<import('@duckdb/node-api').DuckDBConnection> | undefined;

/** Runs SQL in DuckDB, the independent judge of our files, and returns the rows. */
export async function sql(text) {
  connection ??= import('@duckdb/node-api').then(async (duck) => (await duck.DuckDBInstance.create()).connect());
  return (await (await connection).runAndReadAll(text)).getRows();
}
