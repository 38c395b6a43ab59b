import { Redis } from 'ioredis';
import { redisStore } from 'nestjs-output-cache/redis';
import type { RedisStoreOptions } from 'nestjs-output-cache/redis';
import type { StoreConnection } from 'nestjs-output-cache/testing';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { entryOf, put, textAt, useConnections } from '../support/stores.js';
import { until } from '../support/timing.js';

describe('redisStore options', () => {
  const url = 'redis://127.0.0.1:1';

  it.each<[unknown, RegExp]>([
    [{}, /"url" must be a redis:\/\/ or rediss:\/\/ URL, unless "client" is set/],
    [{ url: 'http://me:secret@host' }, /but 'http:\/\/\*\*\*@host' was given/],
    [{ url, client: {} }, /"url" must be left out when "client" is set/],
    [{ client: Promise.resolve() }, /"client" must be .* awaited .*Promise/],
    [{ url, timeout: 0 }, /"timeout" must be a duration from 1 ms/],
    [{ url, local: { consistency: 'loose' } }, /"local.consistency" must be one of/],
    [{ url, local: { maxStaleness: 1 } }, /unless consistency is 'eventual'/],
  ])('refuses %j', (options, message) => {
    expect(() => redisStore(options as RedisStoreOptions)).toThrow(message);
  });

  it('says how to install ioredis when it is missing', () =>
    jest.isolateModulesAsync(async () => {
      jest.doMock('ioredis', () => {
        throw new Error("Cannot find module 'ioredis'");
      });
      const isolated = await import('nestjs-output-cache/redis');
      const onError = jest.fn();
      const node = isolated.redisStore({ url }).open({ namespace: '', onError });
      await expect(node.get('key')).rejects.toThrow('npm install ioredis');
      expect(onError).toHaveBeenCalledTimes(1);
      await node.close();
      jest.dontMock('ioredis');
    }));
});

describeWithRedis('redisStore', () => {
  const redis = useRedis();
  const { open, errors } = useConnections();
  const connect = (options?: RedisStoreOptions) =>
    open(redisStore({ url: redis().url, timeout: '10s', ...options }));
  const reconnected = (node: StoreConnection) =>
    until(() => Promise.resolve(node.now()).catch(() => false));
  const keysLike = (pattern: string): Promise<string[]> => redis().call('KEYS', pattern);
  const scriptsRun = async () => {
    const calls = (await redis().call('INFO', 'commandstats')).matchAll(/_eval\w*:calls=(\d+)/g);
    return [...calls].reduce((sum, [, count]) => sum + Number(count), 0);
  };

  beforeEach(() => redis().call('FLUSHALL'));

  describe('round trips', () => {
    it.each([true, false])('takes one for a hit, with local: %s', async (local) => {
      await put(connect(), 'key', entryOf('value', ['one', 'two']));
      const node = connect({ local });
      const before = await scriptsRun();
      expect([await textAt(node, 'key'), await textAt(node, 'key')]).toEqual(['value', 'value']);
      expect((await scriptsRun()) - before).toBe(2);
    });

    it('checks concurrent hits together, and reuses the local entries', async () => {
      const node = connect();
      const keys = Array.from({ length: 200 }, (_, index) => `key ${index % 50}`);
      for (const key of new Set(keys)) await put(node, key);
      const readAll = () => Promise.all(keys.map(async (key) => node.get(key)));
      const first = await readAll();
      const before = await scriptsRun();
      const second = await readAll();
      expect((await scriptsRun()) - before).toBe(1);
      expect(second.map((entry) => entry!.payload.toString())).toEqual(keys);
      second.forEach((entry, index) => expect(entry).toBe(first[index]));
    });

    it('never lets a read join a check that has already left', async () => {
      const node = connect();
      await put(node, 'key', entryOf('value', ['tag']));
      await node.get('key');
      redis().freeze();
      const early = textAt(node, 'key');
      await nextTurn();
      const eviction = node.evict(['tag']);
      const late = textAt(node, 'key');
      redis().thaw();
      expect(await Promise.all([early, late, eviction])).toEqual([
        'value',
        undefined,
        expect.anything(),
      ]);
    });

    it('serves an entry too large for the local tier', async () => {
      const node = connect({ local: { sizeLimit: 100 } });
      await put(node, 'key');
      await node.amend('key', (await node.get('key'))!, { payload: Buffer.from('amended') });
      expect(await textAt(node, 'key')).toBe('amended');
    });
  });

  describe('when Redis loses data', () => {
    it.each(['empty', 'from an older snapshot'])(
      'revives nothing after a restart %s',
      async (how) => {
        const [a, b] = [connect(), connect()];
        if (how === 'empty') await redis().call('SAVE');
        await put(a, 'key', entryOf('old', ['tag']));
        await a.get('key');
        const since = await a.now();
        if (how !== 'empty') await redis().call('SAVE');
        await b.evict(['tag']);
        await redis().restart();
        await reconnected(a);
        await put(a, 'other', entryOf('other', ['tag']));
        expect(await textAt(a, 'key')).toBeUndefined();
        expect(await a.set('key', entryOf('old', ['tag']), since)).toBe(false);
      },
    );

    const KINDS = { clock: '*}', log: '*:log', tag: '*:tag:*', entry: '*:entry:*' };
    describe.each(Object.entries(KINDS))('a %s record', (_kind, pattern) => {
      it.each([['DEL'], ['SET', 'garbage']])('is harmless after %s', async (command, ...args) => {
        const node = connect();
        await put(node, 'evicted', entryOf('old', ['tag']));
        await put(node, 'other', entryOf('other', ['other']));
        await node.get('evicted');
        const since = await node.now();
        await node.evict(['tag']);
        for (const key of await keysLike(pattern)) await redis().call(command, key, ...args);
        expect(await node.set('late', entryOf('old', ['tag']), since)).toBe(false);
        await node.evict(['unrelated']);
        expect(await node.set('late', entryOf('old', ['tag']), since)).toBe(false);
        await put(node, 'other', entryOf('new', ['tag', 'other']));
        expect(await textAt(node, 'evicted')).toBeUndefined();
        expect(await textAt(node, 'other')).toBe('new');
      });
    });

    it.each([
      ['corrupt', (record: Buffer) => record.fill(0, record.length - 1)],
      ['of an unknown version', (record: Buffer) => record.fill(200, 0, 1)],
    ])('misses a record that is %s', async (_what, damage) => {
      const node = connect();
      await put(node, 'key');
      const [key] = await keysLike('*:entry:*');
      const client = new Redis(redis().url);
      await client.hset(key!, 'record', damage((await client.hgetBuffer(key!, 'record'))!));
      await client.quit();
      expect(await node.get('key')).toBeUndefined();
    });

    it('refuses work older than the evictions that it remembers', async () => {
      const node = connect();
      const since = await node.now();
      await node.evict(['tag']);
      await node.evict(Array.from({ length: 10_050 }, (_, index) => `${index}`));
      expect(await redis().call('ZCARD', (await keysLike('*:log'))[0]!)).toBe(10_000);
      expect(await node.set('key', entryOf('old', ['tag']), since)).toBe(false);
    });
  });

  describe('at maxmemory', () => {
    const limit = (bytes: number, policy: string) =>
      redis().call('CONFIG', 'SET', 'maxmemory', bytes, 'maxmemory-policy', policy);
    afterEach(() => limit(0, 'noeviction'));

    it('revives nothing while Redis drops keys at random', async () => {
      const node = connect();
      const used = /used_memory:(\d+)/.exec(await redis().call('INFO', 'memory'))![1];
      await limit(Number(used) + 700_000, 'allkeys-random');
      let hits = 0;
      for (let round = 0; round < 10; round++) {
        const since = await node.evict(['tag']);
        const text = `${round}`.padEnd(20_000);
        for (let index = 0; index < 60; index++) {
          expect(await node.get(`${index}`)).toBeUndefined();
          await node.set(`${index}`, entryOf(text, ['tag']), since);
          if (await node.get(`${index}`)) hits++;
        }
      }
      expect(hits).toBeGreaterThan(0);
      expect(await redis().call('INFO', 'stats')).toMatch(/evicted_keys:[1-9]/);
    });

    it('keeps a held lock under noeviction, the policy that the manual names for locks', async () => {
      const [holder, rival] = [connect(), connect()];
      const lease = await holder.lock('key', 60_000);
      await limit(1, 'noeviction');
      await expect(rival.lock('key', 60_000)).rejects.toThrow(/OOM/);
      await limit(0, 'noeviction');
      expect(await rival.lock('key', 60_000)).toBeUndefined();
      await lease!.release();
      expect(await rival.lock('key', 60_000)).toBeDefined();
    });

    it('still reads and evicts when Redis refuses new data', async () => {
      const node = connect();
      await put(node, 'key', entryOf('value', ['tag']));
      await limit(1, 'noeviction');
      await expect(node.set('new', entryOf('new'), await node.now())).rejects.toThrow(/OOM/);
      expect(await textAt(node, 'key')).toBe('value');
      await node.evict(['tag']);
      expect(await textAt(node, 'key')).toBeUndefined();
    });
  });

  it('returns to one key when short-lived entries with unique tags expire', async () => {
    const node = connect();
    const since = await node.now();
    for (let index = 0; index < 200; index++) {
      await node.set(`${index}`, entryOf('value', ['shared', `${index}`], 50), since);
      await node.lock(`${index}`, 50);
    }
    await until(async () => (await redis().call('DBSIZE')) === 1);
    await node.evict(['tag']);
    for (const key of await keysLike('*')) {
      expect(await redis().call('PTTL', key)).toBeGreaterThan(0);
    }
  });

  describe('while Redis is away', () => {
    it('rejects with the cause, and reconnects by itself', async () => {
      await redis().kill();
      const node = connect();
      await expect(node.get('key')).rejects.toThrow(/Redis is not connected.*ECONNREFUSED/);
      await redis().restart();
      await reconnected(node);
      await put(node, 'key');
    });

    it("leaves nothing in the queue of the user's client", async () => {
      const client = new Redis(redis().url, { disconnectTimeout: 0 }).on('error', () => undefined);
      const node = connect({ url: undefined, client });
      await node.now();
      await redis().kill();
      await until(() => client.status !== 'ready');
      await expect(node.evict(['tag'])).rejects.toThrow('Redis is not connected');
      await redis().restart();
      await reconnected(node);
      expect(await keysLike('*:log')).toEqual([]);
      client.disconnect();
    });

    it('stops sending to a frozen server', async () => {
      const node = connect();
      await node.now();
      redis().freeze();
      const sent = Array.from({ length: 300 }, async () => node.now());
      let refused = false;
      await until(() => {
        sent.push(Promise.resolve(node.now()).catch((error) => ((refused = true), error.message)));
        return refused;
      }).finally(() => redis().thaw());
      expect(await Promise.all(sent)).toContain('Redis does not answer');
      await put(node, 'key');
    });
  });

  describe("with consistency: 'eventual'", () => {
    const eventual = (maxStaleness: string, url = redis().url) =>
      connect({ url, local: { consistency: 'eventual', maxStaleness } });
    const subscribed = () => until(async () => (await redis().call('PUBSUB', 'CHANNELS')).length);
    /** Until a hit is answered in the same tick, and so without Redis. */
    const warmed = (node: StoreConnection) =>
      until(async () => {
        const read = node.get('key');
        return (await read) && !(read instanceof Promise);
      });

    it('serves hits with no round trip, and hears of changes by message', async () => {
      const writer = connect();
      await put(writer, 'key', entryOf('first', ['tag']));
      const node = eventual('1h');
      await subscribed();
      await warmed(node);
      await put(writer, 'key', entryOf('second', ['tag']));
      await until(async () => (await textAt(node, 'key')) === 'second');
      await warmed(node);
      await writer.evict(['tag']);
      await until(async () => !(await node.get('key')));
    });

    it('subscribes again after losing the subscriber', async () => {
      const node = eventual('1h');
      await subscribed();
      await put(node, 'key');
      await warmed(node);
      await redis().call('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await subscribed();
      await connect().delete('key');
      await until(async () => !(await node.get('key')));
    });

    it('sees its own eviction at once, and others within maxStaleness, with no messages', async () => {
      await redis().call('ACL', 'SETUSER', 'deaf', 'on', '>pw', '~*', '+@all', 'resetchannels');
      const node = eventual('300ms', redis().url.replace('//', '//deaf:pw@'));
      const writer = connect();
      for (const evicter of [node, writer]) {
        await put(writer, 'key', entryOf('value', ['tag']));
        await warmed(node);
        await evicter.evict(['tag']);
        if (evicter === writer) await sleep(301);
        expect(await node.get('key')).toBeUndefined();
      }
      await until(() => errors.length);
      expect(errors.map(String)).toEqual([expect.stringContaining('NOPERM')]);
    });

    it('stops trusting its copies when Redis has been gone for maxStaleness', async () => {
      const node = eventual('300ms');
      await put(node, 'key');
      await warmed(node);
      await redis().kill();
      await sleep(301);
      await expect(node.get('key')).rejects.toThrow('Redis is not connected');
      await redis().restart();
      await reconnected(node);
      expect(await node.get('key')).toBeUndefined();
    });
  });
});
