// Runs a peer in Python, on one thread and on the same data.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Debian's packages are seen only by its own interpreter, which need not be the first on the path. */
const INTERPRETERS = ['python3', '/usr/bin/python3'];

const PRELUDE = `import json, statistics, sys, time, numpy
x = numpy.fromfile(sys.argv[1], sys.argv[2]).reshape(int(sys.argv[3]), int(sys.argv[4]))
def seconds(work, runs=3, warmups=1):
    times = []
    for _ in range(warmups + runs):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times[warmups:])
`;

/** Without the two settings that would hold OpenBLAS back from its best kernel. */
function environment() {
  const { OPENBLAS_CORETYPE, OPENBLAS_L2_SIZE, ...rest } = process.env;
  return { ...rest, OPENBLAS_NUM_THREADS: '1', OMP_NUM_THREADS: '1', MKL_NUM_THREADS: '1' };
}

/**
 * Runs `script` and returns what it assigns to `result`, or undefined if no interpreter has NumPy and all `modules`.
 * The script finds those imported, the row-major `matrix` as `x`, and `seconds(work, runs, warmups)`.
 */
export function python({ modules = [], matrix, script }) {
  const imports = `import ${['numpy', ...modules].join(', ')}\n`;
  const env = environment();
  const interpreter = INTERPRETERS.find((name) => spawnSync(name, ['-c', imports], { env }).status === 0);
  if (!interpreter) return undefined;

  const folder = mkdtempSync(join(tmpdir(), 'rbd-bench-'));
  try {
    const { data, rows, columns } = matrix;
    const path = join(folder, 'x.bin');
    writeFileSync(path, data);
    const program = `${imports}${PRELUDE}${script}\nprint(json.dumps(result))`;
    const parameters = [path, `float${8 * data.BYTES_PER_ELEMENT}`, String(rows), String(columns)];
    return JSON.parse(execFileSync(interpreter, ['-c', program, ...parameters], { env, encoding: 'utf8' }));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
