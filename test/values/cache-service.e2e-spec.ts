import { CACHE_MANAGER as NEST_TOKEN, CacheInterceptor, CacheTTL } from '@nestjs/cache-manager';
import { Controller, Get, UseInterceptors } from '@nestjs/common';
import fc from 'fast-check';
import { CACHE_MANAGER, OutputCache, memoryStore } from 'nestjs-output-cache';
import type { CacheStore, StoreConnection } from 'nestjs-output-cache/testing';
import { until, useClock } from '../support/timing.js';
import { slowFactory, startCache } from './cache-app.js';

const advance = useClock();
const fail = () => Promise.reject(new Error('source is down'));

/** A store in memory whose calls the test can replace. */
function tamperedStore(overrides: Partial<StoreConnection>): CacheStore {
  const store = memoryStore();
  const open: CacheStore['open'] = (context) =>
    new Proxy(store.open(context), {
      get: (real: any, name: keyof StoreConnection) => overrides[name] ?? real[name].bind(real),
    });
  return { name: 'tampered', open };
}

@Controller()
class Routes {
  runs = 0;

  @Get('output')
  @OutputCache({ tags: ['tag'] })
  output() {
    return { run: ++this.runs };
  }

  @Get('legacy')
  @UseInterceptors(CacheInterceptor)
  @CacheTTL(100_000)
  legacy() {
    return { run: ++this.runs };
  }
}

describe('CacheService', () => {
  it('runs the factory once for 200 callers, and gives each a copy', async () => {
    const { cache } = await startCache();
    const factory = jest.fn(async () => ({ n: 1 }));
    const values = await Promise.all(
      Array.from({ length: 200 }, () => cache.getOrSet('key', factory)),
    );
    expect(factory).toHaveBeenCalledTimes(1);
    expect(new Set(values).size).toBe(200);
  });

  it('expires after 60 seconds, or at the earlier of duration and expiresAt', async () => {
    const { cache } = await startCache();
    const expiresAt = new Date(Date.now() + 300_000);
    const options = [
      {},
      { duration: '3m', expiresAt },
      { duration: '1h', expiresAt },
      { expiresAt },
    ];
    for (const [index, each] of options.entries()) await cache.set(`${index}`, 1, each);
    const alive = () => Promise.all(options.map((_, index) => cache.get(`${index}`)));
    expect(await alive()).toEqual([1, 1, 1, 1]);
    advance(61);
    expect(await alive()).toEqual([undefined, 1, 1, 1]);
    advance(120);
    expect(await alive()).toEqual([undefined, undefined, 1, 1]);
    advance(120);
    expect(await alive()).toEqual([undefined, undefined, undefined, undefined]);
  });

  it.each([
    ['undefined', undefined, {}],
    ['a value with no lifetime', 1, { duration: 0 }],
    ['a value that has already expired', 1, { expiresAt: new Date(0) }],
  ])('does not keep %s', async (_, value, options) => {
    const { cache } = await startCache();
    await cache.set('key', 'earlier');
    expect(await cache.set('key', value, options)).toBe(false);
    const factory = jest.fn(() => value);
    for (let call = 0; call < 2; call++)
      expect(await cache.getOrSet('key', factory, options)).toBe(value);
    expect(factory).toHaveBeenCalledTimes(2);
  });

  it('serves a stale value at once while one refresh runs', async () => {
    const { cache } = await startCache();
    const options = { duration: 60, staleWhileRevalidate: 600 };
    await cache.getOrSet('key', () => 'old', options);
    advance(61);
    expect(await cache.get('key')).toBeUndefined();
    const slow = slowFactory();
    for (let call = 0; call < 10; call++) {
      expect(await cache.getOrSet('key', slow.factory, options)).toBe('old');
    }
    slow.finish('new');
    await until(async () => (await cache.get('key')) === 'new');
    expect(slow.factory).toHaveBeenCalledTimes(1);
  });

  it('falls back on an expired value within staleIfError, but never on an evicted one', async () => {
    const { cache } = await startCache();
    const options = { duration: 60, staleIfError: 600 };
    for (const key of ['kept', 'deleted']) await cache.set(key, 'old', options);
    await cache.delete('deleted');
    advance(61);
    expect(await cache.getOrSet('kept', fail, options)).toBe('old');
    await expect(cache.getOrSet('deleted', fail, options)).rejects.toThrow('source is down');
    advance(600);
    await expect(cache.getOrSet('kept', fail, options)).rejects.toThrow('source is down');
  });

  it('stops waiting for a factory that hangs, and aborts it at shutdown', async () => {
    const { cache, app } = await startCache();
    const slow = slowFactory();
    void cache.getOrSet('key', slow.factory);
    const signal = await slow.started;
    expect(await cache.getOrSet('key', () => 'own', { lockTimeout: '10ms' })).toBe('own');
    expect(signal.aborted).toBe(false);
    await app.close();
    expect(signal.aborted).toBe(true);
  });

  it('evicts values, local values and responses with one tag', async () => {
    const { cache, eviction, app } = await startCache({}, { controllers: [Routes] });
    for (const each of [cache, cache.local]) await each.set('key', 1, { tags: ['tag'] });
    await app.get('/output');
    await eviction.evictByTag('tag');
    expect([await cache.get('key'), await cache.local.get('key')]).toEqual([undefined, undefined]);
    expect((await app.get('/output')).json()).toEqual({ run: 2 });
  });

  it('carries on while the store is down, and only delete rejects', async () => {
    const store = tamperedStore({ get: fail, now: fail, evict: fail, lock: fail });
    const { cache, manager } = await startCache({ store });
    expect(await cache.getOrSet('key', () => new Date(1))).toEqual(new Date(1));
    expect(await cache.get('key')).toBeUndefined();
    expect(await cache.set('key', 1)).toBe(false);
    await expect(cache.delete('key')).rejects.toThrow('did not confirm');
    expect(await manager.wrap('key', () => 1)).toBe(1);
    await Promise.all([manager.del('key'), manager.clear()]);
  });

  it('treats a payload that it cannot read as a miss', async () => {
    const times = { storedAt: 0, staleAt: Infinity, deleteAt: Infinity };
    const store = tamperedStore({
      get: () => ({ payload: Buffer.from('junk'), tags: [], ...times }),
    });
    const { cache } = await startCache({ store });
    expect(await cache.getOrSet('key', () => 'made')).toBe('made');
  });

  it.each([
    ['', {}, /"key" must be a non-empty string/],
    [42, {}, /"key" must be a non-empty string, but 42/],
    ['key', { ttl: 5 }, /"ttl".*unknown option/],
    ['key', { duration: 'soon' }, /"duration" must be a number of seconds/],
    ['key', { expiresAt: new Date(NaN) }, /"expiresAt" must be a valid Date/],
    ['key', { priority: 'high' }, /"priority".*unknown option/],
    ['key', { tags: Array(999).fill('t') }, /"tags" must be a list of up to 998/],
  ])('names the mistake in call %#', async (key: any, options: any, message) => {
    const { cache } = await startCache();
    await expect(cache.set(key, 1, options)).rejects.toThrow(message);
    await expect(cache.getOrSet(key, fail, options)).rejects.toThrow(message);
  });
});

describe('what a value may be', () => {
  it('returns any structured data as it was given', async () => {
    const { cache } = await startCache();
    const anything = fc.anything({
      ...{ withBigInt: true, withDate: true, withMap: true, withSet: true },
      withSparseArray: true,
    });
    const property = fc.asyncProperty(anything, async (value) => {
      await cache.set('key', value);
      for (let call = 0; call < 3; call++) {
        expect(fc.stringify(await cache.get('key'))).toBe(fc.stringify(value));
      }
    });
    await fc.assert(property, { seed: 7, numRuns: 300 });
  });

  it('keeps shared and circular references, and a field named __proto__', async () => {
    const { cache } = await startCache();
    const value = JSON.parse('{"__proto__": {"admin": true}, "shared": {}}');
    await cache.set('tree', value);
    await cache.set('graph', Object.assign(value, { again: value.shared, self: value }));
    for (const key of ['tree', 'graph', 'tree', 'graph']) {
      const copy = await cache.get<any>(key);
      expect([copy.admin, Object.keys(copy)[0]]).toEqual([undefined, '__proto__']);
    }
    const copy = await cache.get<any>('graph');
    expect(copy.self).toBe(copy);
    expect(copy.again).toBe(copy.shared);
  });

  it("gives a class instance's fields as plain data, also to the first caller", async () => {
    const { cache } = await startCache();
    class Product {
      name = 'lamp';
    }
    expect(await cache.getOrSet('key', () => new Product())).toStrictEqual({ name: 'lamp' });
  });

  it.each([
    [{ items: [{ load: () => 1 }] }, 'value.items.0.load is a function'],
    [Symbol('s'), 'value is a symbol'],
    [{ home: new URL('https://example.com') }, 'value.home is an instance of URL'],
    [{ later: Promise.resolve() }, 'value.later is an instance of Promise'],
    [new Proxy({}, {}), 'could not be cloned'],
  ])('says what cannot be stored in value %#, and keeps the present one', async (value, reason) => {
    const { cache } = await startCache();
    await expect(cache.getOrSet('key', () => value)).rejects.toThrow(reason);
    expect(await cache.getOrSet('key', () => 1)).toBe(1);
    await expect(cache.set('key', value)).rejects.toThrow('The value for "key" cannot be cached');
    expect(await cache.get('key')).toBe(1);
  });
});

describe('cache.local', () => {
  it('shares nothing with the store or another node', async () => {
    const store = memoryStore();
    const [a, b] = [await startCache({ store }), await startCache({ store })];
    await a.cache.local.set('key', 'local');
    await a.cache.set('key', 'shared');
    expect([await a.cache.local.get('key'), await b.cache.local.get('key')]).toEqual([
      'local',
      undefined,
    ]);
  });

  it('tells onEvicted why a value left', async () => {
    const { cache, eviction } = await startCache();
    const onEvicted = jest.fn();
    const reasons = ['replaced', 'deleted', 'evicted', 'expired'];
    for (const key of reasons) await cache.local.getOrSet(key, () => 1, { onEvicted, tags: [key] });
    await cache.local.set('replaced', 2);
    await cache.local.delete('deleted');
    await eviction.evictByTag('evicted');
    advance(61);
    await cache.local.get('expired');
    expect(onEvicted.mock.calls).toEqual(reasons.map((reason) => [reason, reason]));
  });

  it('drops values of low priority first when it is full', async () => {
    const { cache } = await startCache();
    const [onEvicted, value] = [jest.fn(), Buffer.alloc(2 ** 22)];
    await cache.local.set('high', value, { priority: 'high', onEvicted });
    await cache.local.set('normal', value, { onEvicted });
    await cache.local.set('low', value, { priority: 'low', onEvicted });
    for (let index = 0; index < 30; index++) await cache.local.set(`${index}`, value);
    expect(onEvicted.mock.calls).toEqual([
      ['low', 'capacity'],
      ['normal', 'capacity'],
    ]);
  });
});

describe('CACHE_MANAGER', () => {
  it("serves @nestjs/cache-manager's token and interceptor", async () => {
    const { app } = await startCache({}, { controllers: [Routes] });
    expect(CACHE_MANAGER).toBe(NEST_TOKEN);
    const run = async () => (await app.get('/legacy')).json().run;
    expect([await run(), await run()]).toEqual([1, 1]);
    advance(101);
    expect(await run()).toBe(2);
  });

  it('takes lifetimes in milliseconds, and keeps a value that has none', async () => {
    const { manager } = await startCache();
    await manager.mset([
      { key: 'short', value: 1, ttl: 100_000 },
      { key: 'lasting', value: 2 },
    ]);
    expect(await manager.wrap('short', fail)).toBe(1);
    expect(await manager.ttl('short')).toBeGreaterThan(Date.now());
    expect(await manager.ttl('lasting')).toBeUndefined();
    advance(101);
    expect(await manager.mget(['short', 'lasting'])).toEqual([undefined, 2]);
  });

  it('shares keys with CacheService, and clears only what it wrote', async () => {
    const { manager, cache, app } = await startCache({}, { controllers: [Routes] });
    await manager.set('old', 1);
    await cache.set('new', 2);
    await app.get('/output');
    expect([await cache.get('old'), await manager.get('new')]).toEqual([1, 2]);
    await manager.clear();
    expect(await manager.mget(['old', 'new'])).toEqual([undefined, 2]);
    expect((await app.get('/output')).hit).toBe(true);
  });

  it('stores as JSON what cannot be stored as it is', async () => {
    const { manager } = await startCache();
    await manager.set('key', { home: new URL('https://example.com'), load: () => 1 });
    expect(await manager.get('key')).toEqual({ home: 'https://example.com/' });
    await expect(manager.set('key', () => 1)).rejects.toThrow('value is a function');
  });
});
