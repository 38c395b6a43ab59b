import KeyvMemcache from '@keyv/memcache';
import KeyvRedis from '@keyv/redis';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { cacheManagerStore } from 'nestjs-output-cache';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { describeWith, findProgram, freePort } from '../support/requirements.js';
import { until } from '../support/timing.js';
import { startCache } from '../values/cache-app.js';

function startOn(store) {
  const keyv = new Keyv({ store }).on('error', () => undefined);
  return startCache({
    store: cacheManagerStore(createCache({ stores: [keyv] }), { timeout: '2s' }),
  });
}

describeWithRedis('cacheManagerStore on @keyv/redis', () => {
  const redis = useRedis();

  it('rejects an eviction that a full Redis has dropped, and repeats it', async () => {
    const adapter = new KeyvRedis(redis().url);
    const { app, cache, eviction } = await startOn(adapter);
    try {
      await cache.set('other', 'kept');
      await cache.set('key', 'old', { tags: ['tag'] });
      await redis().call('CONFIG', 'SET', 'maxmemory', 1);
      await expect(eviction.evictByTag('tag')).rejects.toThrow('did not keep a write');
      expect(await cache.get('key')).toBeUndefined();
      await redis().call('CONFIG', 'SET', 'maxmemory', 0);
      await until(() => cache.get('other'));
      expect(await cache.get('key')).toBeUndefined();
    } finally {
      await app.close();
      await adapter.disconnect();
    }
  });
});

describeWith('memcached', 'memcached')('cacheManagerStore on Memcached', () => {
  let [server, adapter]: any[] = [];
  beforeEach(async () => {
    const port = await freePort();
    const flags = ['-l', '127.0.0.1', '-p', String(port), '-u', 'nobody'];
    server = spawn(findProgram('memcached')!, flags, { stdio: 'ignore' });
    const isUp = (socket = connect(port, '127.0.0.1')) =>
      once(socket, 'connect').then(
        () => socket.destroy(),
        () => false,
      );
    await until(() => isUp());
    adapter = new KeyvMemcache(`127.0.0.1:${port}`);
  });
  afterEach(() => {
    adapter.client.close();
    server.kill();
  });

  it.each(['30d', '400d'] as const)('keeps a value for %s, and the others', async (duration) => {
    const { cache, eviction } = await startOn(adapter);
    await cache.set('other', 'kept');
    await cache.set('key', 'long', { duration, tags: ['tag'] });
    expect([await cache.get('key'), await cache.get('other')]).toEqual(['long', 'kept']);
    await eviction.evictByTag('tag');
    expect([await cache.get('key'), await cache.get('other')]).toEqual([undefined, 'kept']);
  });

  it('confirms an eviction that overlaps the first use of its tag', async () => {
    const { cache, eviction } = await startOn(adapter);
    for (let round = 0; round < 60; round++) {
      const [key, tag] = [`key ${round}`, `tag ${round}`];
      const stored = cache.getOrSet(key, () => 'old', { tags: [tag] });
      for (let delay = 0; delay < round % 20; delay++) await cache.get('other');
      await Promise.all([stored, cache.set('next', 1, { tags: [tag] }), eviction.evictByTag(tag)]);
      await eviction.evictByTag(tag);
      expect(await cache.get(key)).toBeUndefined();
    }
  });
});
