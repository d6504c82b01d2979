// Running the command as a user would.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const REPORT_PEAK = `process.on('exit', () => process.stderr.write('\\n' + process.resourceUsage().maxRSS))`;

function node(...parameters) {
  const { status, stdout, stderr } = spawnSync(process.execPath, parameters.map(String), { encoding: 'utf8' });
  if (status !== 0) throw new Error(`node ${parameters.join(' ')} failed: ${stderr}`);
  return { stdout, stderr };
}

/** Runs `rbd`, and returns what it prints. */
export const rbd = (...parameters) => node(CLI, ...parameters).stdout;

/** The most resident memory, in MB, that Node takes with these parameters. */
export function peakOfNode(...parameters) {
  const { stderr } = node('--import', `data:text/javascript,${encodeURIComponent(REPORT_PEAK)}`, ...parameters);
  return Number(stderr.split('\n').at(-1)) / 1024;
}

export const peakOfRbd = (...parameters) => peakOfNode(CLI, ...parameters);

export async function inScratchFolder(work) {
  const folder = mkdtempSync(join(tmpdir(), 'rbd-bench-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
