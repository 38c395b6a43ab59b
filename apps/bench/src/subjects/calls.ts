import { deepStrictEqual, equal } from 'node:assert/strict';
import { CacheEvictionService, CacheModule, CacheService, memoryStore } from 'nestjs-output-cache';
import { answer } from '../../../harness/answer.js';
import { PAYLOADS, product } from '../payloads.js';
import { createApp } from './nest.js';

const KEY = 'product:42';
const TAGS = ['catalog'];
const CALLS_PER_CLOCK_READING = 500;
const STORED_ENTRIES = 100_000;
const VALUES = { product: product(42), list: PAYLOADS.small };

type Load = () => Promise<unknown>;

async function startCache(): Promise<{ cache: CacheService; eviction: CacheEvictionService }> {
  const imports = [CacheModule.forRoot({ store: memoryStore({ sizeLimit: '1gb' }) })];
  const app = await (await createApp('express', { imports })).init();
  return { cache: app.get(CacheService), eviction: app.get(CacheEvictionService) };
}

/** Each gives a function that reads one key through the library's memory store. */
const READERS = {
  async CacheService(load: Load): Promise<Load> {
    const { cache } = await startCache();
    return () => cache.getOrSet(KEY, load, { duration: '1h', tags: TAGS });
  },
  async bentocache(load: Load): Promise<Load> {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const stores = { memory: bentostore().useL1Layer(memoryDriver()) };
    const bento = new BentoCache({ default: 'memory', stores });
    return () => bento.getOrSet({ key: KEY, factory: load, ttl: '1h', tags: TAGS });
  },
  async 'cache-manager wrap'(load: Load): Promise<Load> {
    const cache = (await import('cache-manager')).createCache();
    return () => cache.wrap(KEY, load, 3_600_000);
  },
};

export interface ReaderOptions {
  library: keyof typeof READERS;
  value: keyof typeof VALUES;
}

answer('prepare reads', async ({ library, value }: ReaderOptions) => {
  let loads = 0;
  const read = await READERS[library](() => {
    loads += 1;
    return Promise.resolve(VALUES[value]);
  });
  await read();

  answer('reads a second', async (seconds: number) => {
    const start = performance.now();
    let calls = 0;
    for (; performance.now() - start < seconds * 1000; calls += CALLS_PER_CLOCK_READING) {
      for (let call = 0; call < CALLS_PER_CLOCK_READING; call++) await read();
    }
    const rate = (calls * 1000) / (performance.now() - start);
    deepStrictEqual(await read(), VALUES[value]);
    equal(loads, 1, 'Not every call was a hit');
    return rate;
  });
});

// The store holds as much either way, so that only the number of entries with the tag differs.
answer('prepare evictions', async (tagged: number) => {
  const { cache, eviction } = await startCache();
  const lastKey = `entry:${tagged - 1}`;

  answer('nanoseconds to evict', async () => {
    for (let entry = 0; entry < STORED_ENTRIES; entry++) {
      await cache.set(`entry:${entry}`, entry, {
        duration: '1h',
        tags: [entry < tagged ? 'evicted' : 'kept'],
      });
    }
    equal(await cache.get(lastKey), tagged - 1);
    // A single call is timed, so its code has to be in the processor's cache already.
    for (let call = 0; call < 1000; call++) await eviction.evictByTag('unused');

    const start = process.hrtime.bigint();
    await eviction.evictByTag('evicted');
    const elapsed = Number(process.hrtime.bigint() - start);
    equal(await cache.get(lastKey), undefined);
    return elapsed;
  });
});
