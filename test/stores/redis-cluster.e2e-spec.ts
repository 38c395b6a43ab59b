import { Cluster } from 'ioredis';
import { redisStore } from 'nestjs-output-cache/redis';
import type { RedisStoreOptions } from 'nestjs-output-cache/redis';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { describeWithRedis, startCluster } from '../support/redis-server.js';
import type { RedisServer } from '../support/redis-server.js';
import { times } from '../support/routes.js';
import { until } from '../support/timing.js';
import { startCache } from '../values/cache-app.js';

type CacheNode = Awaited<ReturnType<typeof startCache>>;

describeWithRedis('redisStore on a Cluster', () => {
  let cluster: Awaited<ReturnType<typeof startCluster>>;
  const opened: { client: Cluster; node: CacheNode }[] = [];
  afterEach(async () => {
    for (const { client, node } of opened.splice(0)) {
      await node.app.close();
      client.disconnect();
    }
    await cluster.stop();
  });

  async function startNode(options: RedisStoreOptions = {}, redisOptions = {}) {
    const seeds = cluster.nodes.map(({ address }) => address);
    const client = new Cluster(seeds, { redisOptions }).on('error', () => undefined);
    const node = await startCache({ store: redisStore({ client, timeout: '2s', ...options }) });
    opened.push({ client, node });
    return node;
  }
  const fill = ({ cache }: CacheNode, count = 80) =>
    Promise.all(times(count, (at) => cache.getOrSet(`key ${at}`, () => at, { tags: ['tag'] })));
  const countOn = async ({ cache }: CacheNode) =>
    (await Promise.all(times(80, (at) => cache.get(`key ${at}`)))).filter((at) => at !== undefined)
      .length;
  const entriesOn = async (server: RedisServer) => (await server.call('KEYS', '*:entry:*')).length;

  it("lets a worker with a url evict what a Cluster client's nodes stored", async () => {
    cluster = await startCluster({ masters: 1 });
    const web = await startNode();
    const worker = await startCache({ store: redisStore({ url: cluster.nodes[0]!.url }) });
    await fill(web);
    expect(await countOn(web)).toBe(80);
    await worker.eviction.evictByTag('tag');
    expect(await countOn(web)).toBe(0);
    await fill(worker);
    await web.eviction.evictByTag('tag');
    expect(await countOn(worker)).toBe(0);
  });

  it('reaches nodes with another number of partitions, or rejects', async () => {
    cluster = await startCluster();
    const plain = await startNode();
    await fill(plain);
    const six = await startNode({ partitions: 6 });
    await fill(six);
    await six.eviction.evictByTag('tag');
    expect([await countOn(plain), await countOn(six)]).toEqual([0, 0]);

    const nine = await startNode({ partitions: 9 });
    await expect(nine.eviction.evictByTag('tag')).rejects.toThrow(
      'partitions: 6, and this one has 9',
    );
    await expect(plain.eviction.evictByTag('tag')).rejects.toThrow('and this one has none');
    await fill(nine);
    expect(await countOn(nine)).toBe(0);

    await six.app.close();
    await until(async () => (await fill(nine), (await countOn(nine)) === 80));
  });

  it.each([8, 5])('spreads a namespace evenly over %i masters', async (masters) => {
    cluster = await startCluster({ masters });
    const node = await startNode({ partitions: 2 * masters });
    await fill(node, 200 * masters);
    expect(node.app.logs).toEqual([]);
    for (const server of cluster.nodes) {
      expect(await entriesOn(server)).toBeGreaterThan(140);
      expect(await entriesOn(server)).toBeLessThan(260);
    }
  });

  it("works under the manual's ACL, and shows Redis's error under a narrower one", async () => {
    cluster = await startCluster();
    const rules = /^ACL SETUSER cache (.*)$/m.exec(readFileSync('docs/stores.md', 'utf8'))![1]!;
    for (const server of cluster.nodes) {
      await server.call('ACL', 'SETUSER', 'cache', ...rules.split(' '));
      await server.call('ACL', 'SETUSER', 'narrow', ...rules.split(' '), '-cluster');
    }
    const node = await startNode({}, { username: 'cache', password: 'secret' });
    await fill(node);
    expect([await countOn(node), node.app.logs]).toEqual([80, []]);
    const narrow = await startNode({}, { username: 'narrow', password: 'secret' });
    await expect(narrow.eviction.evictByTag('tag')).rejects.toThrow('NOPERM');
  });

  it('loses no eviction in a failover and a reshard under traffic', async () => {
    cluster = await startCluster({ spares: 1, settings: ['cluster-node-timeout 1500'] });
    const [source, target, master, replica] = cluster.nodes as [
      RedisServer,
      RedisServer,
      RedisServer,
      RedisServer,
    ];
    const idOf = (server: RedisServer) => server.call('CLUSTER', 'MYID');
    await until(async () =>
      replica.call('CLUSTER', 'REPLICATE', await idOf(master)).catch(() => false),
    );
    await until(async () => (await master.call('INFO', 'replication')).includes('state=online'));
    for (const voter of [source, target])
      await until(async () => (await voter.call('CLUSTER', 'NODES')).includes('slave'));
    const [writer, reader] = [await startNode(), await startNode()];

    const faults: string[] = [];
    let [isRunning, hits] = [true, 0];
    const traffic = times(12, async (id) => {
      let [version, confirmed] = [0, 0];
      const read = () =>
        reader.cache.getOrSet(`key ${id}`, () => (hits--, version), { tags: [`tag ${id}`] });
      while (isRunning) {
        for (let again = 0; again < 3; again++, hits++)
          if ((await read()) < confirmed) faults.push(`key ${id} is older than ${confirmed}`);
        version++;
        if (await writer.eviction.tryEvictByTag(`tag ${id}`)) confirmed = version;
        await new Promise((resolve) => setTimeout(resolve, 20));
      }
    });
    const caching = (start = hits) => until(() => hits > start + 200, 30_000);
    try {
      await caching();
      const deadId = await idOf(master);
      await master.kill();
      await until(async () => (await replica.call('ROLE'))[0] === 'master', 30_000);
      await caching();
      // Valkey and Redis 7.2 pass a FORGET on, so a node may refuse one that it has heard already.
      for (const server of [source, target, replica])
        await until(async () => {
          await server.call('CLUSTER', 'FORGET', deadId).catch(() => undefined);
          return !(await server.call('CLUSTER', 'NODES')).includes(deadId);
        });
      await promisify(execFile)(
        'redis-cli',
        [
          ...['--cluster', 'reshard', `${source.host}:${source.port}`, '--cluster-yes'],
          ...['--cluster-from', await idOf(source), '--cluster-to', await idOf(target)],
          ...['--cluster-slots', '5000', '--cluster-pipeline', '1'],
        ],
        { maxBuffer: 2 ** 26 },
      );
      await caching();
    } finally {
      isRunning = false;
      await Promise.all(traffic);
    }
    expect(faults).toEqual([]);
    expect(await source.call('CLUSTER', 'NODES')).not.toContain('->-');
  }, 120_000);
});
