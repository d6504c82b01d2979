// Compresses a JSON array of records as it streams in, then checks every value against the original.
// Usage: node examples/stream-json.mjs [RECORDS.json [MAX_ERROR]]
import { once } from 'node:events';
import { createReadStream, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { compress, decompress, readBatches, writeBatches } from 'rbd-stream';
import chain from 'stream-chain';
import { parser } from 'stream-json/parser.js';
import { streamArray } from 'stream-json/streamers/stream-array.js';

const folder = mkdtempSync(join(tmpdir(), 'rbd-example-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

/** Spectra of two absorption bands whose depths drift. */
function generate() {
  const band = (k, centre, width) => Math.exp(-(((k - centre) / width) ** 2));
  const records = Array.from({ length: 1000 }, (_, id) => ({
    id,
    probe: `P${id % 4}`,
    spectrum: Array.from(
      { length: 128 },
      (_, k) => (2 + Math.sin(id / 30)) * band(k, 40, 12) + (2 + Math.cos(id / 7)) * band(k, 90, 20),
    ),
  }));
  const path = join(folder, 'records.json');
  writeFileSync(path, JSON.stringify(records));
  return path;
}

const input = process.argv[2] ?? generate();
const maxError = Number(process.argv[3] ?? 0.001);
const output = join(folder, 'records.parquet');
const records = () => [createReadStream(input), parser(), streamArray(), ({ value }) => value];

// The stage takes the records as they are. Whole numbers and text stay exact; floats and lists of them are compressed.
await once(chain([...records(), compress({ maxError }), writeBatches(output)]), 'end');

/** The largest difference between the numbers of a record and those of the Arrow row that came back for it. */
function worstError(before, after) {
  if (typeof before === 'number') return Math.abs(before - Number(after));
  if (typeof before !== 'object' || before === null) return 0;
  const errors = Object.entries(before).map(([key, value]) =>
    worstError(value, Array.isArray(before) ? after.get(Number(key)) : after[key]),
  );
  return errors.reduce((worst, error) => Math.max(worst, error), 0);
}

const originals = chain(records())[Symbol.asyncIterator]();
let [rows, worst] = [0, 0];
for await (const batch of chain([readBatches(output), decompress()])) {
  for (const row of batch) worst = Math.max(worst, worstError((await originals.next()).value, row));
  rows += batch.numRows;
}

console.log(`${rows} records: ${statSync(input).size} bytes of JSON, ${statSync(output).size} bytes compressed`);
console.log(`worst error ${worst.toPrecision(3)}, bound ${maxError}`);
if (!(worst <= maxError)) process.exitCode = 1;
