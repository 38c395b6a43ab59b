import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import { redisStore } from 'nestjs-output-cache/redis';
import { startCache } from '../values/cache-app.js';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { times } from '../support/routes.js';
import { until } from '../support/timing.js';

describeWithRedis('redisStore in operation', () => {
  const redis = useRedis();
  let admin: Redis;
  beforeEach(async () => {
    await redis().restart();
    admin = new Redis(redis().url).on('error', () => undefined);
  });
  afterEach(() => admin.disconnect());

  it.each(['strict', 'eventual'] as const)(
    'needs only the ACL in the manual: %s',
    async (consistency) => {
      const [, rules] = /^ACL SETUSER (.*)$/m.exec(readFileSync('docs/stores.md', 'utf8'))!;
      await admin.call('ACL', 'SETUSER', ...rules!.split(' '));
      const url = redis().url.replace('//', '//cache:secret@');
      const store = redisStore({ url, timeout: 5, local: { consistency } });
      const { app, cache, eviction } = await startCache({ store });
      expect(await cache.getOrSet('key', () => 1, { tags: ['tag'], sliding: 60 })).toBe(1);
      expect(await cache.getOrSet('key', () => 2)).toBe(1);
      await eviction.evictByTag('tag');
      await cache.delete('key');
      expect(await cache.get('key')).toBeUndefined();
      expect([app.logs, await admin.call('ACL', 'LOG')]).toEqual([[], []]);
    },
  );

  it('does not log each relapse of a server that is full', async () => {
    const { app, cache } = await startCache({
      store: redisStore({ url: redis().url, timeout: 5 }),
    });
    await cache.set('key', 1);
    await admin.config('SET', 'maxmemory', '1');
    const refusals = async () =>
      Number(/OOM:count=(\d+)/.exec(await admin.info('errorstats'))?.[1]);
    for (let relapse = 0; relapse < 6; relapse++) {
      const before = (await refusals()) || 0;
      await until(async () => {
        await Promise.all(times(5, (at) => cache.getOrSet(`other ${at}`, () => at)));
        return (await refusals()) > before;
      });
    }
    expect(app.logs.length).toBeGreaterThan(0);
    expect(app.logs.length).toBeLessThanOrEqual(3);
  });
});
