// Runs one stream's blocks on this thread or on workers, and gives the results back in order.
import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { type DecodeTask, decodeBlock, type EncodedBlock, type EncodeTask, encodeBlock } from '../codec/block.js';
import { type PackedSlab, packSlabs } from '../support/column.js';
import { messageOf, RbdError } from '../support/errors.js';
import { type Rule, rule } from '../support/options.js';
import { pause } from '../support/pause.js';
import type { Answer, Request } from './worker.js';

export interface ThreadOptions {
  /** Threads that code blocks. The output is the same for any number. Default: the cores, up to 3. */
  threads?: number;
}

const MAX_THREADS = 256;
/** Each thread adds about 80 MB, and reading or writing soon becomes the limit. */
export const DEFAULT_THREADS = 3;
/** Workers outlive their last task by this long, so that the next file finds them warm. They never hold up an exit. */
const IDLE_MS = 2000;
/** A smaller block takes longer to send than to code. */
const WORKER_VALUES = 2 ** 18;

export const THREADS: Rule = rule(
  `a whole number from 1 to ${MAX_THREADS}`,
  (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= MAX_THREADS,
);

const pools = new Map<number, Promise<Piscina>>();

async function startPool(threads: number): Promise<Piscina> {
  const { Piscina } = await import('piscina');
  return new Piscina({
    filename: new URL('../../dist/stages/worker.js', import.meta.url).href,
    minThreads: 0,
    maxThreads: threads,
    idleTimeout: IDLE_MS,
    // With a second task in hand, a worker need not wait for the main thread between two.
    concurrentTasksPerWorker: 2,
    // The parent's flags, such as --input-type, may not suit a file.
    execArgv: [],
    // A small young generation makes dead blocks go soon, which keeps memory flat.
    resourceLimits: { maxYoungGenerationSizeMb: 8 },
    recordTiming: false,
  });
}

/** `Result` is what its user makes of each task. */
export class Crew<Result> {
  private readonly threads: number;
  private readonly running: { result: Promise<Result>; settled: boolean }[] = [];
  private readonly spares: ArrayBuffer[] = [];
  private pool?: Promise<Piscina>;

  constructor({ threads }: ThreadOptions) {
    this.threads = threads ?? Math.min(DEFAULT_THREADS, availableParallelism());
  }

  /** Whether a block of `values` goes to a worker. None starts for a stream's only large block. */
  private delegates(values: number, last: boolean): boolean {
    if (this.threads === 1 || values < WORKER_VALUES) return false;
    if (!this.pool && !last) {
      this.pool = pools.get(this.threads) ?? startPool(this.threads);
      pools.set(this.threads, this.pool);
    }
    return this.pool !== undefined;
  }

  private async send<Task, T>(name: 'encode' | 'decode', request: Request<Task>): Promise<T & { buffer: ArrayBuffer }> {
    const transferList = request.buffer ? [request.buffer] : [];
    const answer: Answer<T> = await (await (this.pool as Promise<Piscina>))
      .run(request, { name, transferList: transferList as never })
      .catch((cause) => {
        throw new RbdError('IO', `a worker thread failed: ${messageOf(cause)}`, { cause });
      });
    if ('buffer' in answer) return answer;
    throw new RbdError(answer.code, answer.message);
  }

  /** The task's rows are coded or copied by the time this returns. */
  encode(task: EncodeTask, values: number, last: boolean): EncodedBlock | Promise<EncodedBlock> {
    if (!this.delegates(values, last)) return encodeBlock(task);
    const { slab, buffer } = packSlabs(task.pieces, this.spares.pop());
    return this.send<EncodeTask, EncodedBlock>('encode', { task: { ...task, pieces: [slab] }, buffer }).then(
      (block) => {
        this.recycle(block.buffer);
        return block;
      },
    );
  }

  decode(task: DecodeTask, values: number, last: boolean): PackedSlab | Promise<PackedSlab> {
    const buffer = this.spares.pop();
    return this.delegates(values, last)
      ? this.send<DecodeTask, PackedSlab>('decode', { task, buffer })
      : decodeBlock(task, buffer);
  }

  recycle(buffer: ArrayBuffer): void {
    this.spares.push(buffer);
  }

  /** Queues a task's result, and yields those that are due. A result that is ready at once ends all waiting. */
  async *add(result: Result | Promise<Result>): AsyncGenerator<Result> {
    const entry = { result: Promise.resolve(result), settled: !(result instanceof Promise) };
    const settle = (): void => {
      entry.settled = true;
    };
    // A failure surfaces when its turn comes, or never if the stream is dropped before.
    entry.result.then(settle, settle);
    this.running.push(entry);
    yield* this.drain(entry.settled ? 0 : this.threads + 1);
    await pause();
  }

  /** Yields results until at most `left` are running and the first of those is not ready. */
  async *drain(left = 0): AsyncGenerator<Result> {
    while (this.running.length > left || this.running[0]?.settled)
      yield await (this.running.shift()?.result as Promise<Result>);
  }
}

/** `then` for a value that may be ready already, and should stay so. */
export function whenReady<T, U>(value: T | Promise<T>, next: (value: T) => U): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
