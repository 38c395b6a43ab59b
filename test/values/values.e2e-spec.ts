import { randomUUID } from 'node:crypto';
import { createCache } from 'cache-manager';
import { cacheManagerStore, memoryStore } from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import { sqlStore } from 'nestjs-output-cache/sql';
import type { CacheStore } from 'nestjs-output-cache/testing';
import { ODD_TEXTS } from '../../libs/stores/testing/contract-fixture.js';
import { sqlite } from '../stores/sql-databases.js';
import type { TestDatabase } from '../stores/sql-databases.js';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { until, useClock } from '../support/timing.js';
import { slowFactory, startCache } from './cache-app.js';

const advance = useClock();
const timeout = '20s';

const VALUES = [
  ...[null, 0, -0, NaN, false, '', '_NaN_', ':base64:AA==', '\ud800', 2n ** 70n],
  Buffer.from([0, 127, 255]),
  new Date(1_700_000_000_123),
  new Map<unknown, unknown>([[1, new Set([new Date(5)])]]),
  { list: [1, undefined, { bytes: Buffer.from('x') }], nothing: undefined },
];

function describeValues(createStore: () => CacheStore) {
  async function startNodes() {
    const options = { store: createStore(), namespace: randomUUID() };
    return [await startCache(options), await startCache(options)] as const;
  }

  it('gives the same value and type on the first call, on later ones, and on another node', async () => {
    const [a, b] = await startNodes();
    for (const [index, value] of VALUES.entries()) {
      const factory = jest.fn(() => value);
      for (const { cache } of [a, a, b, b]) {
        expect(await cache.getOrSet(`made ${index}`, factory)).toStrictEqual(value);
      }
      expect(factory).toHaveBeenCalledTimes(1);
      expect(await a.cache.set(`set ${index}`, value)).toBe(true);
      expect(await b.cache.get(`set ${index}`)).toStrictEqual(value);
      await a.manager.set(`managed ${index}`, value);
      expect(await b.manager.get(`managed ${index}`)).toStrictEqual(value);
    }
  });

  it('keeps the cached value from callers who change theirs', async () => {
    const [{ cache }] = await startNodes();
    const make = () => ({
      list: [{ n: 1 }],
      bytes: Buffer.from('abc'),
      numbers: Uint8Array.of(1, 2),
      map: new Map([['k', { n: 1 }]]),
      at: new Date(0),
      text: 'x'.repeat(1000),
    });
    const original = make();
    const spoil = (value: typeof original) => {
      value.list[0]!.n++;
      value.bytes.fill(0);
      value.numbers.fill(0);
      value.map.get('k')!.n++;
      value.at.setTime(9);
    };
    for (let call = 0; call < 4; call++) {
      const value = await cache.getOrSet('key', () => original);
      expect(value).toEqual(make());
      [value, original].forEach(spoil);
    }
  });

  it('keeps odd keys distinct', async () => {
    const [a, b] = await startNodes();
    await Promise.all(ODD_TEXTS.map((key) => a.cache.set(key, key, { tags: [key] })));
    expect(await Promise.all(ODD_TEXTS.map((key) => b.cache.get(key)))).toEqual(ODD_TEXTS);
  });

  type Node = Awaited<ReturnType<typeof startCache>>;
  it.each([
    ['set', (node: Node) => node.cache.set('key', 'new'), 'new'],
    ['delete', (node: Node) => node.cache.delete('key'), undefined],
    ['del', (node: Node) => node.manager.del('key'), undefined],
    ['evictByTag', (node: Node) => node.eviction.evictByTag('tag'), undefined],
    ['evictAll', (node: Node) => node.eviction.evictAll(), undefined],
  ])('lets %s on one node overrule a factory that runs on another', async (_, change, expected) => {
    const [a, b] = await startNodes();
    const slow = slowFactory();
    const pending = a.cache.getOrSet('key', slow.factory, { tags: ['tag'] });
    await slow.started;
    await change(b);
    slow.finish('old');
    expect(await pending).toBe('old');
    expect([await a.cache.get('key'), await b.cache.get('key')]).toEqual([expected, expected]);
  });

  it('applies the last of several changes that one node starts together', async () => {
    const [{ cache }] = await startNodes();
    await Promise.all([cache.set('kept', 1), cache.delete('kept'), cache.set('kept', 2)]);
    await Promise.all([cache.set('gone', 1), cache.delete('gone')]);
    expect([await cache.get('kept'), await cache.get('gone')]).toEqual([2, undefined]);
  });

  it('runs one factory for callers on two nodes', async () => {
    const [a, b] = await startNodes();
    const slow = slowFactory();
    const first = a.cache.getOrSet('key', slow.factory);
    await slow.started;
    const others = [a, b, a, b].map(({ cache }) => cache.getOrSet('key', slow.factory));
    await b.cache.get('key');
    slow.finish('value');
    expect(await Promise.all([first, ...others])).toEqual(Array(5).fill('value'));
    expect(slow.factory).toHaveBeenCalledTimes(1);
  });

  it('slides with every kind of read, but never past the duration', async () => {
    const [a, b] = await startNodes();
    await a.cache.set('idle', 1, { sliding: '10m' });
    await a.cache.set('used', 1, { sliding: '10m', duration: '35m' });
    const reads = [
      () => b.cache.get('used'),
      () => a.cache.refresh('used'),
      () => b.cache.getOrSet('used', () => 0),
      () => a.cache.get('used'),
    ];
    for (const read of reads) {
      advance(8 * 60);
      expect(await read()).toBeTruthy();
    }
    expect(await a.cache.refresh('idle')).toBe(false);
    advance(4 * 60);
    expect(await a.cache.get('used')).toBeUndefined();
  });
}

describe('values in memory', () => describeValues(memoryStore));

describe('values in a cache-manager Cache', () =>
  describeValues(() => cacheManagerStore(createCache(), { timeout })));

describe('values in SQL', () => {
  let database: TestDatabase;
  beforeAll(async () => (database = await sqlite()));
  afterAll(() => database.close());
  describeValues(() => sqlStore({ dialect: database.dialect(), closePool: true, timeout }));
});

describeWithRedis('values in Redis', () => {
  const server = useRedis();
  describeValues(() => redisStore({ url: server().url, timeout }));
});

describe('values, when something fails', () => {
  it('set does not wait for a store that is known to be down', async () => {
    const memory = memoryStore();
    let isDown = false;
    const evictions: unknown[] = [];
    const open = (context) => {
      const connection = memory.open(context);
      const [evict, now] = [connection.evict.bind(connection), connection.now.bind(connection)];
      connection.now = () => (isDown ? Promise.reject(new Error('down')) : now());
      connection.evict = (tags) =>
        isDown ? (evictions.push(tags), Promise.reject(new Error('down'))) : evict(tags);
      return connection;
    };
    const { cache } = await startCache({ store: { name: 'flaky', open } });
    await Promise.all([cache.set('key', 'old'), cache.set('other', 'kept')]);
    isDown = true;
    expect([await cache.set('first', 1), await cache.set('key', 'new')]).toEqual([false, false]);
    expect(evictions).toHaveLength(1);
    isDown = false;
    await until(() => cache.get('other'));
    expect(await cache.get('key')).toBeUndefined();
  });

  it('logs the error that a stale value hides', async () => {
    const { app, cache } = await startCache();
    const options = { duration: '1ms', staleIfError: 60 };
    await cache.set('key', 'old', options);
    await until(async () => !(await cache.get('key')));
    expect(await cache.getOrSet('key', () => Promise.reject(new Error('no')), options)).toBe('old');
    expect(app.logs).toEqual([expect.stringMatching(/factory failed.*: no$/)]);
  });

  it("CACHE_MANAGER ignores a ttl that is no number, as Keyv's stores do", async () => {
    const { manager } = await startCache();
    await manager.set('key', 1, { ttl: 60 } as never);
    expect(await manager.get('key')).toBe(1);
  });
});
