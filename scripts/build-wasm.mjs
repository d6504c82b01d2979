// Compiles every kernel in src/kernels/assembly into one module, so that they share one memory.
import { readdirSync } from 'node:fs';
import asc from 'assemblyscript/asc';

const folder = 'src/kernels/assembly';
const entries = readdirSync(folder)
  .filter((name) => name.endsWith('.ts'))
  .map((name) => `${folder}/${name}`);

const { error } = await asc.main(
  [
    ...entries,
    ...['--outFile', 'dist/kernels/kernels.wasm'],
    ...['--optimizeLevel', '3', '--shrinkLevel', '0', '--noAssert'],
    ...['--runtime', 'stub', '--use', 'abort='],
    ...['--enable', 'simd,threads'],
    ...['--importMemory', '--sharedMemory', '--noExportMemory', '--initialMemory', '4', '--maximumMemory', '65536'],
  ],
  { stdout: process.stdout, stderr: process.stderr },
);
if (error) process.exit(1);
