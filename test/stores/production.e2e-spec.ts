import { ObjectId } from 'bson';
import { Exclude, instanceToPlain } from 'class-transformer';
import { Decimal } from 'decimal.js';
import { PostgresDialect } from 'kysely';
import { OutputCache, memoryStore } from 'nestjs-output-cache';
import type { CacheStore } from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import { sqlStore } from 'nestjs-output-cache/sql';
import { setImmediate as nextTurn } from 'node:timers/promises';
import pg from 'pg';
import { adapters } from '../support/app.js';
import { RedisServer, describeWithRedis } from '../support/redis-server.js';
import { freePort } from '../support/requirements.js';
import { startRoute, times, userGuard } from '../support/routes.js';
import { SQL_START_TIMEOUT, describeWithPostgres, startPostgres } from '../support/sql-servers.js';
import { latch, until } from '../support/timing.js';
import { startCache } from '../values/cache-app.js';

/** A sweep rests ten times as long as its last pass took, which on a busy machine is long. */
const SWEEP_WAIT = 90_000;
jest.setTimeout(SQL_START_TIMEOUT);

interface Server {
  store: () => CacheStore;
  /** Entries and tags that take up room. */
  records: () => Promise<number>;
  addForeign: () => Promise<unknown>;
  hasForeign: () => Promise<boolean>;
  empty: () => Promise<unknown>;
  stop: () => Promise<unknown>;
}

async function redis(): Promise<Server> {
  const server = await RedisServer.start();
  return {
    store: () => redisStore({ url: server.url, timeout: '2s' }),
    records: async () =>
      (await server.call('KEYS', '*')).filter((key) => /:(entry|tag):/.test(key)).length,
    addForeign: () => server.call('SET', 'output-cache:foreign', 1),
    hasForeign: async () => (await server.call('EXISTS', 'output-cache:foreign')) === 1,
    empty: () => server.call('FLUSHALL'),
    stop: () => server.stop(),
  };
}

async function postgres(): Promise<Server> {
  const server = await startPostgres();
  const admin = new pg.Pool({ connectionString: server.url }).on('error', () => undefined);
  await admin.query(`alter role postgres set default_transaction_isolation = 'repeatable read'`);
  const pool = async () =>
    new pg.Pool({ connectionString: server.url }).on('error', () => undefined);
  const count = async (where: string) =>
    (await admin.query(`select count(*)::int from output_cache where ${where}`)).rows[0].count;
  const options = { timeout: '2s', cleanupInterval: '100ms', closePool: true } as const;
  return {
    store: () => sqlStore({ dialect: new PostgresDialect({ pool }), ...options }),
    // The memory of an eviction stays for some minutes.
    records: () => count(`id ~ '^(entry|tag)' and expires_at > ${Date.now() + 3_600_000}`),
    addForeign: () => admin.query(`insert into output_cache values ('other', '', 0, 9e15, null)`),
    hasForeign: async () => (await count(`id = 'other'`)) === 1,
    empty: () => admin.query('drop table if exists output_cache'),
    stop: () => admin.end().then(server.close),
  };
}

for (const [name, suite, start] of [
  ['Redis', describeWithRedis, redis],
  ['PostgreSQL under repeatable read', describeWithPostgres(), postgres],
] as const)
  suite(`values in ${name}`, () => {
    let server: Server;
    beforeAll(async () => (server = await start()), SQL_START_TIMEOUT);
    beforeEach(() => server.empty());
    afterAll(() => server.stop());
    const startNode = (namespace?: string) => startCache({ store: server.store(), namespace });

    it('gives the old value or the new while one is replaced', async () => {
      const [a, b] = [await startNode(), await startNode()];
      await a.cache.set('session', 0);
      let isWriting = true;
      const seen = new Set<unknown>();
      const readers = [a, b, b].map(async ({ cache }) => {
        while (isWriting) seen.add(await cache.get('session'));
      });
      for (let round = 1; round <= 40; round++) {
        const [, found] = await Promise.all([
          a.cache.set('session', round),
          a.cache.get('session'),
        ]);
        seen.add(found).add((await b.cache.get('session')) === round ? round : 'late');
      }
      isWriting = false;
      await Promise.all(readers);
      expect([...seen].filter((value) => typeof value !== 'number').map(String)).toEqual([]);
    });

    it('stores work in flight that a burst of other values overtakes', async () => {
      const { cache, manager } = await startNode();
      const [started, finish] = [latch(), latch<string>()];
      const slow = cache.getOrSet('slow', () => (started.open(), finish.opened));
      await started.opened;
      const count = name === 'Redis' ? 12_000 : 500;
      await manager.mset(times(count, (at) => ({ key: `key ${at}`, value: at })));
      finish.open('done');
      await slow;
      expect(await cache.get('slow')).toBe('done');
    });

    it('writes all of a large mset, and keeps other entries', async () => {
      const { app, cache, manager } = await startNode();
      await cache.set('other', 'kept');
      const items = times(1500, (at) => ({ key: `key ${at}`, value: at }));
      await manager.mset(items);
      expect(await manager.mget(items.map(({ key }) => key))).toEqual(times(1500, (at) => at));
      expect([await cache.get('other'), app.logs]).toEqual(['kept', []]);
    });

    it('evicts 10,000 tags in one call, and keeps other entries', async () => {
      const { app, cache, eviction } = await startNode();
      await cache.set('other', 'kept');
      await cache.set('last', 'old', { tags: ['tag 9999'] });
      await eviction.evictByTag(...times(10_000, (at) => `tag ${at}`));
      expect([await cache.get('other'), await cache.get('last')]).toEqual(['kept', undefined]);
      expect(app.logs).toEqual([]);
    });

    it('confirms evictions that eight nodes make at once', async () => {
      const nodes = await Promise.all(times(8, () => startNode()));
      await nodes[0]!.cache.set('key', 1, { tags: ['tag'] });
      for (let round = 0; round < 5; round++)
        await Promise.all(nodes.map(({ eviction }) => eviction.evictByTag('tag')));
      expect(await nodes[0]!.cache.get('key')).toBeUndefined();
    });

    it.each(['del', 'clear'])('frees what had no ttl after %s, and nothing else', async (how) => {
      const [{ manager }, neighbour] = [await startNode(), await startNode('neighbour')];
      await neighbour.manager.set('key 0', 'theirs');
      await server.addForeign();
      const before = await server.records();
      const keys = times(300, (at) => `key ${at}`);
      await manager.mset(keys.map((key) => ({ key, value: key })));
      expect(await server.records()).toBeGreaterThan(before + 300);
      await (how === 'del' ? manager.mdel(keys) : manager.clear());
      await until(async () => (await server.records()) <= before + 2, SWEEP_WAIT);
      expect(await neighbour.manager.get('key 0')).toBe('theirs');
      expect(await server.hasForeign()).toBe(true);
    });

    it('keeps what is valid while it frees the rest', async () => {
      const { cache, eviction } = await startNode();
      const options = (at: number) =>
        ({ duration: '1d', tags: ['all', `half ${at % 2}`] }) as const;
      await Promise.all(times(200, (at) => cache.set(`key ${at}`, at, options(at))));
      await eviction.evictByTag('half 1');
      await until(async () => (await server.records()) <= 210, SWEEP_WAIT);
      expect(await Promise.all(times(200, (at) => cache.get(`key ${at}`)))).toEqual(
        times(200, (at) => (at % 2 ? undefined : at)),
      );
    });
  });

describe.each(adapters)('with the store down, on %s', (adapter) => {
  const store = async () => redisStore({ url: `redis://127.0.0.1:${await freePort()}` });

  it('lets those who arrive during a run share the next one', async () => {
    const first = latch();
    const handle = async ({ run }) => (await first.opened, { run });
    const app = await startRoute(adapter, [OutputCache({ lockTimeout: 20 })], handle, {
      cache: { store: await store() },
    });
    const earliest = app.get('/r');
    await until(() => app.runs() === 1);
    const later = times(199, () => app.get('/r'));
    await until(() => app.arrivals() === 200);
    first.open();
    expect((await earliest).json()).toEqual({ run: 1 });
    const runs = (await Promise.all(later)).map((reply) => reply.json().run);
    expect(runs).not.toContain(1);
    expect(app.runs()).toBeLessThan(5);
  });

  it("shares no user's response, and none that sets a cookie", async () => {
    const first = latch();
    const handle = async ({ request, run, setHeader }) => {
      await first.opened;
      if (!request.user) setHeader('set-cookie', `run=${run}`);
      return request.user ?? {};
    };
    const app = await startRoute(adapter, [OutputCache({ authenticated: 'per-user' })], handle, {
      cache: { store: await store() },
      setup: (nest) => nest.useGlobalGuards(userGuard),
    });
    const names = times(12, (at) => `user${at % 3}`);
    const signedIn = names.map((name) => app.get('/r', { authorization: `Bearer ${name}` }));
    const anonymous = times(6, () => app.get('/r'));
    await until(() => app.arrivals() === 18);
    first.open();
    expect((await Promise.all(signedIn)).map((reply) => reply.json().id)).toEqual(names);
    const cookies = (await Promise.all(anonymous)).map(({ headers }) => headers['set-cookie']![0]);
    expect(new Set(cookies).size).toBe(6);
  });
});

describe('with a store that is slow', () => {
  /** Each eviction and replacement waits for what `delay` returns. */
  function slowStore(timeout: number, delay: () => Promise<unknown> | undefined): CacheStore {
    const inner = memoryStore();
    const open = (context) => {
      const connection: any = inner.open(context);
      for (const name of ['evict', 'replace']) {
        const call = connection[name].bind(connection);
        connection[name] = async (...args) => (await delay(), call(...args));
      }
      return connection;
    };
    return { name: 'slow', timeout, combinesCalls: true, open };
  }

  it('leaves no local value that was filled from it during an eviction', async () => {
    let [price, gate] = ['old', undefined as Promise<void> | undefined];
    const { cache, eviction } = await startCache({ store: slowStore(30_000, () => gate) });
    const read = () =>
      cache.local.getOrSet('price', () => cache.getOrSet('price', () => price, { tags: ['t'] }));
    await read();
    const release = latch();
    [price, gate] = ['new', release.opened];
    const evicted = eviction.evictByTag('t');
    await until(async () => (await cache.local.get('price')) === undefined);
    await read();
    release.open();
    await evicted;
    expect(await read()).toBe('new');
  });

  it('lets queued evictions fail with the call that hangs', async () => {
    let calls = 0;
    const hang = () => (calls++, new Promise(() => undefined));
    const { cache, eviction } = await startCache({ store: slowStore(100, hang) });
    const changes: Promise<unknown>[] = [];
    for (let at = 0; at < 20; at++) {
      changes.push(cache.set(`key ${at}`, at), eviction.evictByTag(`${at}`));
      await nextTurn();
    }
    const results = await Promise.allSettled(changes);
    expect(results.filter(({ status }) => status === 'rejected')).toHaveLength(20);
    expect(calls).toBeLessThan(10);
  });
});

describe('valueTypes', () => {
  class User {
    name = 'Ada';
    @Exclude() password = 'secret';
  }
  const valueTypes = [
    { type: Decimal, encode: String, decode: (text: string) => new Decimal(text) },
    { type: ObjectId, encode: String, decode: (text: string) => new ObjectId(text) },
    { type: User },
  ];
  const id = 'ab'.repeat(12);
  const row = () => ({
    id: new ObjectId(id),
    prices: new Map([['net', new Decimal('0.10000000000000000001')]]),
    owners: [new User()],
  });

  it('gives each listed class back as itself, on every node', async () => {
    const store = memoryStore();
    const [a, b] = [
      await startCache({ store, valueTypes }),
      await startCache({ store, valueTypes }),
    ];
    for (const found of [await a.cache.getOrSet('row', row), await b.cache.get<any>('row')]) {
      expect(found.id.toHexString()).toBe(id);
      expect(found.prices.get('net').times(1).toString()).toBe('0.10000000000000000001');
      expect(instanceToPlain(found.owners[0])).toEqual({ name: 'Ada' });
    }
  });

  it('is a miss on a node that does not list the class', async () => {
    const store = memoryStore();
    const [a, b] = [await startCache({ store, valueTypes }), await startCache({ store })];
    await a.cache.set('user', new User());
    expect(await b.cache.get('user')).toBeUndefined();
  });

  it.each([
    ['its fields, where it was encoded', { type: Decimal }],
    ['a decode that fails', { type: Decimal, encode: String, decode: () => JSON.parse('{') }],
  ])('is a miss on a node that lists the class with %s', async (_, listed) => {
    const store = memoryStore();
    const a = await startCache({ store, valueTypes });
    const b = await startCache({ store, valueTypes: [listed] });
    await a.cache.set('price', new Decimal(1));
    expect(await b.cache.get('price')).toBeUndefined();
  });

  it('is a miss on a node that decodes what was stored as fields', async () => {
    const store = memoryStore();
    const a = await startCache({ store, valueTypes });
    const coded = { type: User, encode: String, decode: () => new User() };
    const b = await startCache({ store, valueTypes: [coded] });
    await a.cache.set('user', new User());
    expect(await b.cache.get('user')).toBeUndefined();
  });

  it('keeps a listed class that extends Map, Set, Array or Error', async () => {
    class Index extends Map {
      label = 'index';
    }
    class Names extends Set {}
    class Page extends Array {
      total = 7;
    }
    class Refusal extends Error {
      status = 409;
    }
    const types = [Index, Names, Page, Refusal];
    const { cache } = await startCache({ valueTypes: types.map((type) => ({ type })) });
    await cache.set('all', [
      new Index([[1, 2]]),
      new Names('a'),
      Page.from([3]),
      new Refusal('no'),
    ]);
    const all = (await cache.get<any[]>('all'))!;
    expect(all.map((each) => each.constructor)).toEqual(types);
    const [index, names, page, refusal] = all;
    expect([index.get(1), index.label, [...names], [...page], page.total]).toEqual([
      2,
      'index',
      ['a'],
      [3],
      7,
    ]);
    expect([refusal.message, refusal.status]).toEqual(['no', 409]);
  });

  it.each([new ObjectId(id), new Decimal(1)])('is named when %p is not listed', async (value) => {
    const { cache } = await startCache();
    await expect(cache.getOrSet('row', () => ({ value }))).rejects.toThrow('valueTypes');
  });

  it('refuses an encode with no decode', async () => {
    await expect(async () =>
      startCache({ valueTypes: [{ type: Decimal, encode: String }] }),
    ).rejects.toThrow('valueTypes');
  });
});
