import cluster from 'node:cluster';
import { Logger } from '@nestjs/common';
import { CacheEngine } from '../engine/index.js';
import { memoryStore } from '../stores/index.js';
import type { CacheModuleOptions } from './cache-module.options.js';

export async function createEngine(options: CacheModuleOptions): Promise<CacheEngine> {
  const { store = memoryStore(), namespace = 'default', enabled = true } = options;
  if (enabled && cluster.isWorker && store.name === 'memory') {
    new Logger('CacheModule').warn(
      'This process is a cluster worker, and the memory store is its own: after an eviction in ' +
        'another worker, it serves stale responses. Give CacheModule a shared store, such as ' +
        'redisStore() or sqlStore().',
    );
  }
  await store.load?.();
  return new CacheEngine(store, namespace, enabled);
}
