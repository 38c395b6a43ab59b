import type { Cluster, Redis, RedisOptions } from 'ioredis';
import type { Client } from './redis-options.js';

const retryDelay = (attempt: number): number => Math.min(attempt * 50, 500);

const RECONNECTING: RedisOptions = {
  lazyConnect: false,
  retryStrategy: retryDelay,
  keepAlive: 10_000,
  // Otherwise a timer holds the process for two seconds after closing during an outage.
  disconnectTimeout: 0,
};

/** Loads ioredis only here, so that its absence can be explained. */
export function loadIoredis(): Promise<{ Redis: typeof Redis }> {
  return import('ioredis').catch((cause: unknown) => {
    const message = 'redisStore could not load "ioredis". Install it with: npm install ioredis';
    throw new Error(message, { cause });
  });
}

export async function connectTo(url: string, timeout: number): Promise<Redis> {
  const ioredis = await loadIoredis();
  return new ioredis.Redis(url, {
    ...RECONNECTING,
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    // A server that vanished without closing the socket is given up, and its name looked up again.
    socketTimeout: Math.max(5000, timeout),
    // After a managed failover the old address is a replica, and the name points to the new master.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  });
}

/** A second connection to the same servers, because one that subscribes can do nothing else. */
export function duplicateForMessages(client: Client): Client {
  if (!client.isCluster) {
    return (client as Redis).duplicate({ ...RECONNECTING, autoResubscribe: false });
  }
  return (client as Cluster).duplicate([], {
    lazyConnect: false,
    clusterRetryStrategy: retryDelay,
  });
}

/** The error that a Cluster's first node gives for what a client asks as it connects, if it gives one. */
export async function whyNotReady(cluster: Cluster, timeout: number): Promise<Error | undefined> {
  const [node] = (cluster as unknown as { startupNodes: unknown[] }).startupNodes;
  const limits = {
    lazyConnect: true,
    retryStrategy: null,
    connectTimeout: timeout,
    commandTimeout: timeout,
    disconnectTimeout: 0,
  };
  const options = {
    ...cluster.options.redisOptions,
    ...(typeof node === 'object' ? node : {}),
    ...limits,
  };
  let client: Redis | undefined;
  let refusal: Error | undefined;
  try {
    const ioredis = await loadIoredis();
    client =
      typeof node === 'object'
        ? new ioredis.Redis(options)
        : new ioredis.Redis(node as string, options);
    await client.on('error', (error) => (refusal = error)).connect();
    await client.cluster('SLOTS');
    const info = await client.cluster('INFO');
    return info.includes('cluster_state:ok') ? undefined : new Error('the cluster is down');
  } catch (error) {
    return refusal ?? (error as Error);
  } finally {
    client?.disconnect();
  }
}
