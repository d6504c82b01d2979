// Compiles the optional addon with the system's C compiler. Without it the Wasm kernels run, so this never fails.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

const sources = fileURLToPath(new URL('../src/kernels/native', import.meta.url));
// Outside dist, so that it is never packed, and named for its platform, since machines may share the folder.
const target = fileURLToPath(new URL(`../build/kernels-${process.platform}-${process.arch}.node`, import.meta.url));
const draft = `${target}.${process.pid}.node`;

const FLAGS = [
  ...['-std=c11', '-O2', '-shared', '-fPIC', '-fvisibility=hidden', '-Wall', '-Wextra'],
  // The compiler may not fuse a multiplication and an addition: decoding relies on each being rounded.
  '-ffp-contract=off',
  ...(process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : []),
];

function build() {
  // 32-bit x86 rounds through 80-bit registers, and Windows would need an import library.
  if (process.platform === 'win32' || process.arch === 'ia32') throw new Error('this platform is not supported');
  const [compiler, ...options] = (process.env.CC?.trim() || 'cc').split(/\s+/);
  const files = readdirSync(sources).filter((name) => name.endsWith('.c'));
  mkdirSync(dirname(target), { recursive: true });
  try {
    const quiet = { cwd: sources, stdio: 'pipe', timeout: 300_000 };
    execFileSync(compiler, [...options, ...FLAGS, ...files, '-o', draft], quiet);
    execFileSync(process.execPath, ['-e', 'require(process.argv[1])', draft], quiet);
    renameSync(draft, target);
  } finally {
    rmSync(draft, { force: true });
  }
}

try {
  build();
} catch (error) {
  console.warn(`rbd-stream: the native kernels were not built, so the Wasm ones will run. ${error.message}`);
}
