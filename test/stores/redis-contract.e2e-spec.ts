import { redisInsStore } from 'cache-manager-ioredis-yet';
import { Cluster, Redis } from 'ioredis';
import { Redis as Redis5 } from 'ioredis5';
import { redisStore } from 'nestjs-output-cache/redis';
import type { RedisStoreOptions } from 'nestjs-output-cache/redis';
import { describeStoreContract } from 'nestjs-output-cache/testing';
import {
  describeWithRedis,
  startCluster,
  startSentinel,
  useRedis,
} from '../support/redis-server.js';
import { entryOf, put, textAt, useConnections } from '../support/stores.js';
import { until } from '../support/timing.js';

const timeout = '10s';
const EVENTUAL = { consistency: 'eventual', maxStaleness: '300ms' } as const;

function describeMode(name: string, options: () => RedisStoreOptions, local?: typeof EVENTUAL) {
  describeStoreContract(name, () => redisStore({ timeout, local, ...options() }), local);
}

/** Call inside `describe`. Gives one client for the length of that block. */
function useClient<T extends Redis | Cluster>(create: () => T) {
  let client: T | undefined;
  afterAll(() => client?.disconnect());
  return () => {
    client ??= create();
    if (client.listenerCount('error') === 0) client.on('error', () => undefined);
    return client;
  };
}

describeWithRedis('redisStore', () => {
  const { open } = useConnections();

  describe('standalone', () => {
    const server = useRedis();
    const client = useClient(
      () =>
        new Redis(server().url, {
          keyPrefix: 'app:',
          db: 3,
          lazyConnect: true,
          enableOfflineQueue: false,
          enableAutoPipelining: true,
          stringNumbers: true,
          disconnectTimeout: 0,
        }),
    );

    const client5 = useClient(() => new Redis5(server().url) as unknown as Redis);

    describeMode('ioredis 5', () => ({ client: client5() }));
    describeMode('a URL', () => ({ url: server().url }));
    describeMode('no local tier', () => ({ url: server().url, local: false }));
    describeMode('eventual', () => ({ url: server().url }), EVENTUAL);
    describeMode('cache-manager-ioredis-yet', () => ({ client: redisInsStore(client() as never) }));

    it("keeps to the client's key prefix, and leaves the client open", async () => {
      const node = open(redisStore({ client: client(), timeout, local: EVENTUAL }));
      await put(node, 'key', entryOf('value', ['tag']));
      await node.evict(['other']);
      await node.lock('key', 60_000);
      await node.close();
      const keys = await client().keys('*');
      expect(keys.length).toBeGreaterThanOrEqual(5);
      expect(keys.filter((key) => !key.startsWith('app:output-cache:'))).toEqual([]);
    });
  });

  describe('Cluster', () => {
    let cluster: Awaited<ReturnType<typeof startCluster>>;
    const client = useClient(
      () => new Cluster([cluster.nodes[0]!.address], { keyPrefix: 'app:', scaleReads: 'all' }),
    );
    beforeAll(async () => {
      cluster = await startCluster();
    });
    afterAll(() => cluster.stop());

    describeMode('strict', () => ({ client: client() }));
    describeMode('eventual', () => ({ client: client() }), EVENTUAL);

    it('spreads one namespace over every master, and evicts on all', async () => {
      const node = open(redisStore({ client: client(), timeout }), 'spread');
      const keys = Array.from({ length: 60 }, (_, index) => `key ${index}`);
      for (const key of keys) await put(node, key, entryOf(key, ['tag']));
      for (const master of cluster.nodes) {
        expect(await master.call('KEYS', '*{spread:*:entry:*')).not.toEqual([]);
      }
      await node.evict(['tag']);
      for (const key of keys) expect(await textAt(node, key)).toBeUndefined();
    });

    it('hears of an eviction by message', async () => {
      const local = { ...EVENTUAL, maxStaleness: '1h' };
      const connect = () => open(redisStore({ client: client(), timeout, local }), 'heard');
      const [a, b] = [connect(), connect()];
      await put(a, 'key', entryOf('value', ['tag']));
      await until(async () => {
        const counts = cluster.nodes.map((each) =>
          each.call('PUBSUB', 'NUMSUB', 'output-cache:1:heard'),
        );
        return (await Promise.all(counts)).reduce((sum, [, count]) => sum + count, 0) === 2;
      });
      expect(await textAt(a, 'key')).toBe('value');
      await b.evict(['tag']);
      await until(async () => !(await a.get('key')));
    });
  });

  describe('Sentinel', () => {
    let group: Awaited<ReturnType<typeof startSentinel>>;
    const client = useClient(() => new Redis({ ...group.options, disconnectTimeout: 0 }));
    beforeAll(async () => {
      group = await startSentinel();
    });
    afterAll(() => group.stop());

    describeMode('strict', () => ({ client: client() }));

    it('refuses to read from a replica', async () => {
      const node = open(redisStore({ url: group.replica.url, timeout }));
      await expect(node.get('key')).rejects.toThrow(/needs a Redis master/);
    });

    it('follows a failover, and revives nothing whose eviction the replica missed', async () => {
      const { master, replica } = group;
      const connect = () => open(redisStore({ client: client(), timeout }), 'failover');
      const [a, b] = [connect(), connect()];
      const tagsOnReplica = async () => (await replica.call('KEYS', '*{failover:*:tag:*')).length;
      await put(a, 'key', entryOf('old', ['tag']));
      expect(await textAt(a, 'key')).toBe('old');
      await until(tagsOnReplica);
      const since = await a.now();

      await replica.call('CONFIG', 'SET', 'masterauth', 'wrong', 'masteruser', 'nobody');
      await master.call('CLIENT', 'KILL', 'TYPE', 'replica');
      await b.evict(['tag']);
      await group.killMaster();
      await until(() => Promise.resolve(b.now()).catch(() => false), 50_000);

      expect(await tagsOnReplica()).toBe(1);
      expect(await textAt(a, 'key')).toBeUndefined();
      expect(await a.set('key', entryOf('old', ['tag']), since)).toBe(false);
      await put(a, 'key', entryOf('new', ['tag']));
      expect(await textAt(b, 'key')).toBe('new');
    }, 60_000);
  });
});
