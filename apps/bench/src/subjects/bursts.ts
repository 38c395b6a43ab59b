import { equal } from 'node:assert/strict';
import type { Cache } from 'cache-manager';
import { CACHE_MANAGER, CacheEvictionService, CacheModule } from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import { answer } from '../../../harness/answer.js';
import { createApp } from './nest.js';

answer('connect', async (url: string) => {
  const imports = [CacheModule.forRoot({ store: redisStore({ url, timeout: '2s' }) })];
  const app = await (await createApp('express', { imports })).init();
  const [manager, eviction] = [app.get<Cache>(CACHE_MANAGER), app.get(CacheEvictionService)];
  await manager.set('other', 'kept');

  answer('milliseconds for mset', async (length: number) => {
    const items = Array.from({ length }, (_, value) => ({ key: `key:${value}`, value }));
    const start = performance.now();
    await manager.mset(items);
    const elapsed = performance.now() - start;
    for (let at = 0; at < length; at += 997) equal(await manager.get(`key:${at}`), at);
    equal(await manager.get('other'), 'kept');
    return elapsed;
  });

  answer('evictions a second', async (callers: number) => {
    const start = performance.now();
    let done = 0;
    const evict = async (): Promise<void> => {
      while (performance.now() - start < 2000) await eviction.evictByTag(`tag:${done++}`);
    };
    await Promise.all(Array.from({ length: callers }, evict));
    return (done * 1000) / (performance.now() - start);
  });
});
