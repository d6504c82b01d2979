// Two workers against one on 16 files, as threads and through Redis. With the argument `costs`: a job's fixed costs.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { tableFromArrays } from 'apache-arrow';
import { compressDataset, writeBatches } from 'rbd-stream';
import { seededRandom } from '../dist/support/random.js';
import { hasRedis, startRbdWorker, startRedis, stopAll, until } from '../test/support/processes.mjs';
import { inScratchFolder } from './support/process.mjs';
import { median, row, seconds } from './support/timing.mjs';

const [FILES, ROWS, WIDTH, RANK] = [16, 100_000, 200, 8];
const BOUND = { maxError: 1e-3 };
const ROUNDS = 3;
const TINY_FILES = 1000;

/** Smooth patterns with random weights, and noise of a few times the bound. */
async function writeFiles(folder) {
  mkdirSync(folder);
  const random = seededRandom(1);
  for (let file = 0; file < FILES; file++) {
    const weights = Array.from({ length: RANK }, () => Float32Array.from({ length: ROWS }, random));
    const columns = Array.from({ length: WIDTH }, (_, j) => {
      const values = new Float32Array(ROWS);
      for (let i = 0; i < ROWS; i++) values[i] = 0.01 * random();
      weights.forEach((weight, k) => {
        const pattern = Math.cos((3 * k * j) / WIDTH + k);
        for (let i = 0; i < ROWS; i++) values[i] += pattern * weight[i];
      });
      return [`c${j}`, values];
    });
    await pipeline(tableFromArrays(Object.fromEntries(columns)).batches, writeBatches(join(folder, `${file}.parquet`)));
  }
}

const inScratch = (work) => inScratchFolder((folder) => work(folder).finally(stopAll));

async function timed(compress, input, options) {
  const output = `${input}-out`;
  const work = async () => {
    const { failures, skipped } = await compress(input, output, { ...BOUND, ...options });
    if (failures.length || skipped) throw new Error(failures[0]?.message ?? 'a file was skipped');
  };
  rmSync(output, { recursive: true, force: true });
  return seconds(work, { runs: 1, warmups: 0 });
}

/** The first run of each side warms up its threads or processes, and is not counted. */
async function compare(compress, input, one, two) {
  const warm = async (options) => {
    const times = [];
    for (let k = 0; k <= ROUNDS; k++) times.push(await timed(compress, input, options));
    return median(times.slice(1));
  };
  return { peer: await warm(one), ours: await warm(two) };
}

/** A pinned worker has one core to itself, and cannot leave its garbage collection and compiling to an idle one. */
async function throughRedis(folder, input, pinned) {
  if (!hasRedis || (pinned && spawnSync('taskset', ['-c', '0,1', 'true']).status !== 0)) return {};
  const { url: redis } = await startRedis(join(folder, `redis-${pinned}`), 'everysec');
  for (const [k, queue] of ['one', 'two', 'two'].entries()) {
    const { pid } = await startRbdWorker(redis, folder, '--queue', queue);
    if (pinned) execFileSync('taskset', ['-a', '-c', '-p', `${k % 2}`, `${pid}`]);
  }
  const cluster = await import('rbd-stream/cluster');
  return compare(cluster.compressDataset, input, { redis, queue: 'one' }, { redis, queue: 'two' }).finally(stopAll);
}

export default function run() {
  return inScratch(async (folder) => {
    const input = join(folder, 'in');
    await writeFiles(input);
    const megabytes = Math.round(statSync(join(input, '0.parquet')).size / 1e6);
    const [work, target] = [`compress ${FILES} files of ${megabytes} MB`, 1.6];
    const local = await compare(compressDataset, input, { threads: 1 }, { threads: 2 });
    const [cluster, pinned] = [await throughRedis(folder, input, false), await throughRedis(folder, input, true)];
    return [
      row({ work: `${work}, two threads`, ...local, peerName: 'one thread', target }),
      row({ work: `${work}, two workers through Redis`, ...cluster, peerName: 'one single-threaded worker', target }),
      row({ work: `${work}, the same, each pinned to a core`, ...pinned, peerName: 'one pinned worker', target }),
    ];
  });
}

/** What a file costs whatever its size, measured on files of two rows. */
async function costsOfJob(folder) {
  const input = join(folder, 'in');
  mkdirSync(input);
  for (let k = 0; k < TINY_FILES; k++) writeFileSync(join(input, `part-${k}.csv`), `id,x\n${k},0.5\n${k},1.5\n`);
  // BullMQ is loaded here, so that it counts as no job's cost.
  const [{ Redis }, cluster] = await Promise.all([import('ioredis'), import('rbd-stream/cluster'), import('bullmq')]);
  const { url: redis } = await startRedis(join(folder, 'redis'), 'everysec');
  const client = new Redis(redis);
  const figure = async (name) => Number((await client.info()).match(new RegExp(`^${name}:(.*)`, 'm'))[1]);
  const redisSeconds = async () => (await figure('used_cpu_sys')) + (await figure('used_cpu_user'));
  const heap = () => {
    globalThis.gc?.();
    return process.memoryUsage().heapUsed;
  };
  try {
    const [memory, cpu, heapBefore, started] = [await figure('used_memory'), await redisSeconds(), heap(), Date.now()];
    const running = timed(cluster.compressDataset, input, { redis, onWarning() {} });
    await until(async () => (await client.llen('bull:rbd:wait')) === TINY_FILES);
    const queued = Date.now();
    const [queuedMemory, queuedHeap] = [(await figure('used_memory')) - memory, heap() - heapBefore];
    await startRbdWorker(redis, folder);
    const working = Date.now();
    await running;
    const [finished, spent] = [Date.now(), (await redisSeconds()) - cpu];
    const totals = {
      'ms to list and queue': queued - started,
      'bytes in Redis while queued': queuedMemory,
      "bytes of the command's heap": queuedHeap,
      "ms of Redis's processor": 1000 * spent,
      'ms of a worker': finished - working,
      'ms of one local thread': 1000 * (await timed(compressDataset, input, { threads: 1 })),
    };
    return Object.fromEntries(Object.entries(totals).map(([name, total]) => [name, total / TINY_FILES]));
  } finally {
    client.disconnect();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.table(process.argv[2] === 'costs' ? await inScratch(costsOfJob) : await run());
}
