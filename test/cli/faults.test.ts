import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compressFile, reduceFile } from '../../src/index.js';
import { scratchTables } from '../jobs/support.js';
import { until } from '../support/processes.mjs';
import { CLI, rbd, wavesSql } from '../support/tables.js';
import { shell } from './support.js';

const { path, table, run } = scratchTables();

const original = await table(wavesSql(20_000, 4));
const compressed = await run(compressFile, original, { maxError: 1e-6 });
const stream = readFileSync(await run(reduceFile, original, { tolerance: 1e-6 }, 'reduced.arrows'));
const END_MARK_BYTES = 8;

function emptyFolder() {
  const folder = path('folder');
  mkdirSync(folder);
  return folder;
}

test.each([
  `compress ${original} out.parquet --max-error 1e-6`,
  `decompress ${compressed} out.csv`,
  `reduce ${original} out.arrow --tolerance 1e-6 --save-basis out.basis`,
])('a full disk leaves nothing, in case %#', (command) => {
  const folder = emptyFolder();
  const { status, stderr } = shell(`cd ${folder}; ulimit -f 16; rbd ${command}`);
  expect([status, stderr, readdirSync(folder)]).toEqual([1, expect.stringMatching(/^rbd: out\.\w+: .*\n$/), []]);
});

test('a full disk leaves the file that was to be replaced', () => {
  const output = path('old.parquet');
  writeFileSync(output, 'old');
  const { status } = shell(`ulimit -f 16; rbd decompress ${compressed} ${output} --force`);
  expect([status, readFileSync(output, 'utf8')]).toEqual([1, 'old']);
});

test.runIf(existsSync('/dev/full')).each([`decompress ${compressed} -`, `inspect ${compressed} --json`])(
  'a full stdout is a failure that says so, in case %#',
  (command) => {
    const { status, stderr } = shell(`rbd ${command} > /dev/full`);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^rbd: stdout: .*ENOSPC.*\n$/)]);
  },
);

test('a closed pipe is a failure, with no stack', () => {
  const { status, stderr } = shell(`rbd decompress ${compressed} - --format csv | head -1`);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^rbd: stdout: .*\n$/)]);
});

test('a stream that lacks only its end leaves nothing', () => {
  const folder = emptyFolder();
  const { status } = rbd('expand', '-', join(folder, 'out.parquet'), { input: stream.subarray(0, -END_MARK_BYTES) });
  expect([status, readdirSync(folder)]).toEqual([1, []]);
});

/** Signals a run that has written rows, and waits for the end of its input. */
async function signalled(signal, folder) {
  const child = spawn(process.execPath, [CLI, 'expand', '-', join(folder, 'out.arrow')]);
  child.stdin.on('error', () => {}).write(stream.subarray(0, -END_MARK_BYTES));
  await until(() => readdirSync(folder).some((name) => statSync(join(folder, name)).size > 0));
  child.kill(signal);
  return (await once(child, 'close'))[0];
}

test.each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('%s leaves nothing', async (signal, status) => {
  const folder = emptyFolder();
  expect([await signalled(signal, folder), readdirSync(folder)]).toEqual([status, []]);
});

test('SIGKILL leaves only a hidden file, which the next run removes', async () => {
  const folder = emptyFolder();
  await signalled('SIGKILL', folder);
  expect(readdirSync(folder)).toEqual([expect.stringMatching(/^\..*\.tmp$/)]);
  expect(rbd('expand', '-', join(folder, 'out.arrow'), { input: stream }).status).toBe(0);
  expect(readdirSync(folder)).toEqual(['out.arrow']);
});
