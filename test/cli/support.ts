import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { CLI } from '../support/tables.js';

/** The tool's path on PATH. Without it, says that its tests are skipped, or fails if RBD_TEST_REQUIRE_TOOLS is set. */
export function findTool(...names) {
  const paths = names.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)));
  const found = paths.find(existsSync);
  if (found) return found;
  if (process.env.RBD_TEST_REQUIRE_TOOLS) throw new Error(`${names[0]} is not on PATH`);
  process.stderr.write(`Skipping the tests that need ${names[0]}: it is not on PATH.\n`);
}

/** Runs a line of bash in which `rbd` is the built command, and a pipeline fails if any part does. */
export function shell(line) {
  const script = `set -o pipefail; rbd() { "${process.execPath}" "${CLI}" "$@"; }; ${line}`;
  return spawnSync('bash', ['-c', script], { encoding: 'utf8' });
}
