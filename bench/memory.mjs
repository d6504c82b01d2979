// The command's peak memory on a 2 GB file, against its own on a tenth of that and against DuckDB rewriting it.
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { writeBatches } from 'rbd-stream';
import { wideTable } from '../examples/support/spectra.mjs';
import { BOUND, batchesOf, standardMatrix } from './support/data.mjs';
import { inScratchFolder, peakOfNode, peakOfRbd } from './support/process.mjs';
import { row } from './support/timing.mjs';

const REWRITE = `import { DuckDBInstance } from '@duckdb/node-api';
const duck = await (await DuckDBInstance.create()).connect();
await duck.run("COPY (FROM '" + process.argv[1] + "') TO '" + process.argv[2] + "' (COMPRESSION zstd)");`;

export default function run() {
  return inScratchFolder(async (folder) => {
    const [file, packed, restored] = ['in', 'packed', 'restored'].map((stem) => join(folder, `${stem}.parquet`));
    const batches = batchesOf(wideTable(standardMatrix(100_000)));
    const peaksAt = async (copies) => {
      await pipeline(new Array(copies).fill(batches).flat(), writeBatches(file, { force: true }));
      return {
        compress: peakOfRbd('compress', file, packed, '--max-error', BOUND, '--force'),
        decompress: peakOfRbd('decompress', packed, restored, '--force'),
      };
    };
    const [small, large] = [await peaksAt(1), await peaksAt(10)];
    const duck = peakOfNode('--input-type=module', '-e', REWRITE, file, restored);
    return Object.entries(large).flatMap(([command, ours]) => {
      const work = `peak memory of rbd ${command}, 2 GB`;
      return [
        { ...row({ work, ours, peer: small[command], peerName: 'the same on 0.2 GB', target: 1 / 1.3 }), unit: 'MB' },
        { ...row({ work, ours, peer: duck, peerName: 'DuckDB to zstd Parquet' }), unit: 'MB' },
      ];
    });
  });
}
