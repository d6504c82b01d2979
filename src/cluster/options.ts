// Apart from ./redis.ts, so that the public types resolve without the optional peers.

export interface ClusterOptions {
  /** `redis://[user:password@]host[:port][/database]`, or `rediss://` for TLS. */
  redis: string;
  /** Keeps clusters with different file systems apart on one Redis. Default: `rbd`. */
  queue?: string;
}
