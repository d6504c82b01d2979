// Writes test/format/fixtures/vN for the current format version: files that every later release must decode to the
// same bits. Run it after `npm run build`, once for each new version.
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { createVitest } from 'vitest/node';

const { force } = parseArgs({ options: { force: { type: 'boolean' } } }).values;
const root = fileURLToPath(new URL('..', import.meta.url));

// Vitest loads the tests' TypeScript, which Node 20 cannot.
const vitest = await createVitest('test', { root, watch: false });
const { FORMAT_VERSION, freeze } = await vitest.import(join(root, 'test/format/freeze.ts'));
const folder = join(root, `test/format/fixtures/v${FORMAT_VERSION}`);
const draft = `${folder}.tmp`;

try {
  if (existsSync(folder) && !force) {
    throw new Error(`${folder} exists; use --force only if no release has written version ${FORMAT_VERSION}`);
  }
  mkdirSync(draft, { recursive: true });
  await freeze(draft);
  rmSync(folder, { recursive: true, force: true });
  renameSync(draft, folder);
  console.log(`wrote ${folder}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(draft, { recursive: true, force: true });
  await vitest.close();
}
