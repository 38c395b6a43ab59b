import { createCache } from 'cache-manager';
import { Redis } from 'ioredis';
import { Keyv } from 'keyv';
import { PostgresDialect } from 'kysely';
import { cacheManagerStore } from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import { sqlStore } from 'nestjs-output-cache/sql';
import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { times } from '../support/routes.js';
import { SQL_START_TIMEOUT, describeWithPostgres, startPostgres } from '../support/sql-servers.js';
import { latch, until } from '../support/timing.js';
import { startCache } from '../values/cache-app.js';

jest.setTimeout(SQL_START_TIMEOUT);
const timeout = '30s';

/** Holds back a client's calls, so that a test can act between any two of them. */
class Steps {
  private held?: (() => Promise<unknown>)[];

  gate(client, method: string) {
    const original = client[method].bind(client);
    client[method] = (...args) =>
      this.held
        ? new Promise((resolve, reject) =>
            this.held!.push(() => Promise.resolve(original(...args)).then(resolve, reject)),
          )
        : original(...args);
    return client;
  }

  async run(work: () => Promise<unknown>, between: () => Promise<unknown>) {
    const held = (this.held = [] as (() => Promise<unknown>)[]);
    let isDone = false;
    const done = work().finally(() => (isDone = true));
    while ((await until(() => isDone || held.length > 0), !isDone)) {
      await between();
      await held.shift()!();
    }
    this.held = undefined;
    await Promise.all([done, ...held.map((call) => call())]);
  }
}

/** One node changes the price step by step, while another builds values from the cached price. */
function itLeavesNothingStale(storeOf: (steps?: Steps) => any) {
  it.each(['evictByTag', 'set'])('leaves nothing that was built during %s', async (how) => {
    const [steps, namespace] = [new Steps(), randomUUID()];
    const writer = await startCache({ store: storeOf(steps), namespace });
    const { cache } = await startCache({ store: storeOf(), namespace });
    let price = 'old';
    const inner = () => cache.getOrSet('inner', () => price, { tags: ['price'] });
    const middle = (number: number) => cache.getOrSet(`middle ${number}`, inner);
    const outers = new Map<string, Promise<unknown>>();
    const evicted = latch();
    // Half are stored at once, and half when the eviction is over.
    const buildOne = (number: number) => {
      const [key, read] = [`outer ${outers.size}`, latch()];
      const [isSlow, isDirect] = [number % 2 === 0, number < 16];
      const outer = cache.getOrSet(key, async () => {
        const value = await (isDirect ? inner() : middle(number));
        read.open();
        if (isSlow) await evicted.opened;
        return value;
      });
      outers.set(key, outer);
      return isSlow ? read.opened : outer;
    };
    const build = () => Promise.all(times(32, buildOne));
    await writer.cache.set('warm', 1);
    await inner();
    await build();
    price = 'new';
    await steps.run(
      () =>
        how === 'set'
          ? writer.cache.set('inner', price, { tags: ['price'] })
          : writer.eviction.evictByTag('price'),
      build,
    );
    evicted.open();
    await Promise.all(outers.values());
    expect(outers.size).toBeGreaterThan(64);
    expect(await Promise.all([...outers.keys()].map((key) => cache.get(key)))).not.toContain('old');
  });
}

describe('an eviction of several steps, in Keyv', () => {
  const records = new Map();
  itLeavesNothingStale((steps) => {
    const keyv = new Keyv({ store: records });
    const stores = [steps?.gate(keyv, 'set') ?? keyv];
    return cacheManagerStore(createCache({ stores }), { timeout });
  });
});

describeWithPostgres()('an eviction of several steps, in PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => (server = await startPostgres()));
  afterAll(() => server.close());
  itLeavesNothingStale((steps) => {
    const pool = new pg.Pool({ connectionString: server.url })
      .on('connect', (client) => steps?.gate(client, 'query'))
      .on('error', () => undefined);
    return sqlStore({ dialect: new PostgresDialect({ pool }), timeout, closePool: true });
  });
});

describeWithRedis('an eviction of several steps, in Redis', () => {
  const redis = useRedis();
  const clients: Redis[] = [];
  afterAll(() => clients.forEach((client) => client.disconnect()));

  describe('with partitions', () => {
    itLeavesNothingStale((steps) => {
      const client = new Redis(redis().url).on('error', () => undefined);
      clients.push(client);
      steps?.gate(client, 'sendCommand');
      return redisStore({ client, partitions: 4, timeout });
    });
  });

  it("builds nothing from an 'eventual' copy whose eviction it has not heard of", async () => {
    await redis().call('ACL', 'SETUSER', 'deaf', 'on', '>pw', '~*', '&*', '+@all', '-subscribe');
    const url = redis().url.replace('//', '//deaf:pw@');
    const local = { consistency: 'eventual', maxStaleness: '1h' } as const;
    const { cache } = await startCache({ store: redisStore({ url, local, timeout }) });
    const writer = await startCache({ store: redisStore({ url: redis().url, timeout }) });
    let price = 'old';
    const inner = () => cache.getOrSet('inner', () => price, { tags: ['price'] });
    for (let round = 0; round < 3; round++) await inner();
    price = 'new';
    await writer.eviction.evictByTag('price');
    await cache.getOrSet('outer', inner);
    expect(await writer.cache.get('outer')).toBe('new');
  });
});
