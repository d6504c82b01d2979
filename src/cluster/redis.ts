// Reaches Redis, and keeps its password out of everything that is said about it.
import { isIP } from 'node:net';
import type { Redis } from 'ioredis';
import { messageOf, RbdError } from '../support/errors.js';
import { type Rules, rule, TEXT } from '../support/options.js';
import type { ClusterOptions } from './options.js';

export const DEFAULT_QUEUE = 'rbd';

export const CLUSTER_RULES: Rules<ClusterOptions> = {
  // `connect` checks it: a broken rule would quote the value, password and all.
  redis: rule('a URL', () => true),
  queue: rule('a name without a colon', (value) => TEXT.accepts(value) && !(value as string).includes(':')),
};

/** How long a first connection may take, also to a host that drops packets or a server that never answers. */
const CONNECT_MS = 5000;
const LONGEST_RETRY_MS = 2000;

export interface Link {
  bullmq: typeof import('bullmq');
  client: Redis;
  /** The server's host and port. */
  address: string;
  /** A client's error as ours. The original is dropped, since it may hold the command that sent the password. */
  failure(error: unknown): RbdError;
}

async function loadPeers(): Promise<[Link['bullmq'], { Redis: typeof Redis }]> {
  try {
    return await Promise.all([import('bullmq'), import('ioredis')]);
  } catch (cause) {
    if (!/MODULE_NOT_FOUND$/.test((cause as NodeJS.ErrnoException).code ?? '')) throw cause;
    const hint = 'a cluster needs two optional packages; install them beside rbd-stream: npm install bullmq ioredis';
    throw new RbdError('UNSUPPORTED', hint, { cause });
  }
}

function parse(redis: unknown): { url: URL; username?: string; password?: string } {
  try {
    const url = new URL(redis as string);
    if (/^rediss?:$/.test(url.protocol) && url.hostname && /^\/?\d*$/.test(url.pathname) && !url.search && !url.hash) {
      const password = decodeURIComponent(url.password) || process.env.RBD_REDIS_PASSWORD;
      return { url, username: decodeURIComponent(url.username) || undefined, password };
    }
  } catch {
    // What the parser says would quote the URL.
  }
  throw new RbdError(
    'BAD_OPTION',
    'the Redis URL must look like redis://[user:password@]host[:port][/database], with the password percent-encoded',
  );
}

/** Fails at once if Redis cannot be reached now. A connection that is lost later is tried again for ever. */
export async function connect(redis: unknown): Promise<Link> {
  const { url, username, password } = parse(redis);
  const [bullmq, { Redis }] = await loadPeers();
  const [host, port] = [url.hostname.replace(/^\[|\]$/g, ''), Number(url.port || 6379)];
  const address = `${url.hostname}:${port}`;
  const failure = (error: unknown): RbdError => {
    const said = messageOf(error);
    return new RbdError('IO', `Redis at ${address}: ${password ? said.replaceAll(password, '***') : said}`);
  };
  const client = new Redis({
    host,
    port,
    username,
    password,
    db: Number(url.pathname.slice(1)),
    tls: url.protocol === 'rediss:' ? { servername: isIP(host) ? undefined : host } : undefined,
    lazyConnect: true,
    maxRetriesPerRequest: null,
    retryStrategy: (attempt) => Math.min(100 * attempt, LONGEST_RETRY_MS),
    disconnectTimeout: 0,
  });
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer in ${CONNECT_MS / 1000} s`)), CONNECT_MS);
      client.on('error', reject).connect().then(resolve, reject);
    });
  } catch (error) {
    client.disconnect();
    throw failure(`cannot connect (${messageOf(error) || (error as NodeJS.ErrnoException).code})`);
  } finally {
    clearTimeout(timer);
  }
  return { bullmq, client, address, failure };
}
