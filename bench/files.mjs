// The command from file to file against DuckDB, and its start-up against bare Node.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { DuckDBInstance } from '@duckdb/node-api';
import { writeBatches } from 'rbd-stream';
import { wideTable } from '../examples/support/spectra.mjs';
import { BOUND, batchesOf, standardMatrix } from './support/data.mjs';
import { inScratchFolder, rbd } from './support/process.mjs';
import { median, row, seconds } from './support/timing.mjs';

const FEW = { runs: 3, warmups: 0 };

/** Times `file` through compress and back, each against DuckDB rewriting the table that the command reads or writes. */
export async function againstDuckDb(name, file, bound, folder) {
  const duck = await (await DuckDBInstance.create()).connect();
  const [packed, restored, rewritten] = ['packed', 'restored', 'duck'].map((stem) => join(folder, `${stem}.parquet`));
  const quoted = (path) => `'${path.replaceAll("'", "''")}'`;
  const rewrite = () => duck.run(`COPY (FROM ${quoted(file)}) TO ${quoted(rewritten)} (COMPRESSION zstd)`);
  const peer = await seconds(rewrite, FEW);
  const results = [];
  for (const [command, ...rest] of [
    ['compress', file, packed, ...bound],
    ['decompress', packed, restored],
  ]) {
    const ours = await seconds(() => rbd(command, ...rest, '--force'), FEW);
    results.push(row({ work: `rbd ${command}, ${name}`, ours, peer, peerName: 'DuckDB to zstd Parquet' }));
  }
  duck.closeSync();
  return results;
}

async function startUp() {
  const once = (work) => seconds(work, { runs: 1, warmups: 0 });
  const turns = [];
  for (let k = 0; k < 41; k++)
    turns.push([await once(() => execFileSync(process.execPath, ['-e', ''])), await once(() => rbd('--help'))]);
  const [peer, ours] = [0, 1].map((side) => median(turns.map((turn) => turn[side])));
  return row({ work: 'rbd --help', ours, peer: peer + 0.06, peerName: 'bare node, plus 60 ms', target: 1 });
}

export default function run() {
  return inScratchFolder(async (folder) => {
    const help = await startUp();
    const file = join(folder, 'spectra.parquet');
    await pipeline(batchesOf(wideTable(standardMatrix())), writeBatches(file));
    const results = await againstDuckDb('200,000 x 256', file, ['--max-error', BOUND], folder);
    return [...results.map((result) => ({ ...result, target: 1 })), help];
  });
}
