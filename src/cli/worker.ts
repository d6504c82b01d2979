// `rbd worker`: serves a cluster until a signal comes.
import { once } from 'node:events';
import { startWorker, type WorkerOptions } from '../cluster/worker.js';
import { printable } from './terminal.js';

export type WorkerFlags = Omit<WorkerOptions, 'onLog'> & { json?: boolean; quiet?: boolean };

export async function runWorker({ json, quiet, ...options }: WorkerFlags, signal: AbortSignal): Promise<void> {
  const onLog = (message: string): void => {
    const time = new Date().toISOString();
    if (json) process.stdout.write(`${JSON.stringify({ time, message })}\n`);
    else if (!quiet || /^(failed|Redis) /.test(message)) process.stderr.write(`${time} ${printable(message)}\n`);
  };
  const worker = await startWorker({ ...options, onLog });
  if (!signal.aborted) await once(signal, 'abort');
  onLog('stopping once the jobs under way are done; signal again to stop now');
  await worker.close();
}
