import { Controller, Get, Put } from '@nestjs/common';
import { Redis } from 'ioredis';
import {
  CacheEvictionService,
  CacheModule,
  EvictCache,
  HttpCacheValidation,
  OutputCache,
} from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import type { RedisStoreOptions } from 'nestjs-output-cache/redis';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { adapters, startApp } from '../support/app.js';
import type { Adapter, TestApp } from '../support/app.js';
import { describeWithRedis, useRedis } from '../support/redis-server.js';
import { latch, until } from '../support/timing.js';

describeWithRedis('applications that share a Redis', () => {
  const redis = useRedis();
  let shared: { version: number; reads: number; arrived: number; gate?: Promise<void> };

  beforeEach(async () => {
    shared = { version: 1, reads: 0, arrived: 0 };
    await redis().restart();
  });

  @Controller()
  class ProductController {
    @Get('product')
    @OutputCache({ tags: ['product'] })
    async read() {
      const { version, gate } = shared;
      shared.reads++;
      await gate;
      return `v${version}`;
    }

    @Put('product')
    @EvictCache({ tags: ['product'] })
    write() {
      shared.version++;
    }

    @Get('document')
    @HttpCacheValidation()
    document() {
      return `v${shared.version}`;
    }

    @Put('document')
    @HttpCacheValidation()
    async edit() {
      await shared.gate;
      await nextTurn();
      shared.version++;
    }
  }

  function startNode(adapter: Adapter, options?: RedisStoreOptions, namespace = 'shop') {
    const store = redisStore({ url: redis().url, timeout: '10s', ...options });
    return startApp(adapter, {
      imports: [CacheModule.forRoot({ store, namespace })],
      controllers: [ProductController],
      setup: (app) => app.getHttpServer().on('request', () => shared.arrived++),
    });
  }

  // Nodes listen on different ports, but behind a load balancer they answer for one host.
  const host = 'shop.test';
  const read = (node: TestApp) => node.get('/product', { host });
  const textsOn = (...nodes: TestApp[]) =>
    Promise.all(nodes.map(async (node) => (await read(node)).text));
  const cached = (node: TestApp) => until(async () => (await read(node)).hit);
  const evictionOn = (node: TestApp) => node.nest.get(CacheEvictionService);

  describe.each(adapters)('on %s', (adapter) => {
    const startPair = async () => [await startNode(adapter), await startNode(adapter)] as const;

    it('see an eviction through the other node, also after either restarts', async () => {
      const [a, b] = await startPair();
      await cached(a);
      expect((await read(b)).hit).toBe(true);
      await b.send('PUT', '/product');
      expect(await textsOn(a, b)).toEqual(['v2', 'v2']);
      await b.send('PUT', '/product');
      await Promise.all([a.close(), b.close()]);
      expect(await textsOn(...(await startPair()))).toEqual(['v3', 'v3']);
    });

    it('run the handler once for a stampede on both', async () => {
      const nodes = await startPair();
      const gate = latch();
      shared.gate = gate.opened;
      const replies = textsOn(...Array.from({ length: 30 }, () => nodes).flat());
      await until(() => shared.arrived === 60 && shared.reads > 0);
      gate.open();
      expect(new Set(await replies)).toEqual(new Set(['v1']));
      expect(shared.reads).toBe(1);
    });

    it('let one of 20 concurrent PUTs with one ETag through', async () => {
      const nodes = await startPair();
      const headers = {
        host,
        'if-match': (await nodes[0].get('/document', { host })).headers.etag,
      };
      const gate = latch();
      Object.assign(shared, { gate: gate.opened, arrived: 0 });
      const replies = Array.from({ length: 20 }, (_, index) =>
        nodes[index % 2]!.send('PUT', '/document', { headers }),
      );
      await until(() => shared.arrived >= 20);
      gate.open();
      const statuses = (await Promise.all(replies)).map((reply) => reply.status);
      expect(statuses.sort()).toEqual([200, ...Array<number>(19).fill(412)]);
      expect(shared.version).toBe(2);
    });
  });

  it('do not keep what one node computed before the other evicted it', async () => {
    const [a, b] = [await startNode('express'), await startNode('fastify')];
    const gate = latch();
    shared.gate = gate.opened;
    const early = read(a);
    await until(() => shared.reads === 1);
    shared.gate = undefined;
    await b.send('PUT', '/product');
    const late = textsOn(a, b);
    gate.open();
    expect((await early).text).toBe('v1');
    expect([...(await late), ...(await textsOn(a, b))]).toEqual(['v2', 'v2', 'v2', 'v2']);
  });

  it("evict all of one namespace only, and leave the user's client open", async () => {
    const client = new Redis(redis().url);
    await client.set('foreign', 'kept');
    const shop = await startNode('express', { url: undefined, client });
    const blog = await startNode('express', {}, 'blog');
    await Promise.all([cached(shop), cached(blog)]);
    shared.version++;
    await evictionOn(shop).evictAll();
    expect(await textsOn(shop, blog)).toEqual(['v2', 'v1']);
    await shop.close();
    expect(await client.get('foreign')).toBe('kept');
    expect(await client.info('commandstats')).not.toMatch(/cmdstat_(keys|scan|flush)/);
    await client.quit();
  });

  it('replace a corrupt record', async () => {
    await cached(await startNode('express'));
    for (const key of await redis().call('KEYS', '*:entry:*')) {
      await redis().call('HSET', key, 'record', 'garbage');
    }
    const node = await startNode('express');
    expect(await read(node)).toMatchObject({ status: 200, text: 'v1', hit: false });
    await cached(node);
    expect(node.logs).toEqual([]);
  });

  it('serve eventual hits while Redis is frozen, and hear of an eviction', async () => {
    const local = { consistency: 'eventual', maxStaleness: '1h' } as const;
    const [a, b] = [await startNode('express', { local }), await startNode('express')];
    await until(async () => (await redis().call('PUBSUB', 'CHANNELS')).length);
    await cached(b);
    await cached(a);
    redis().freeze();
    expect(await read(a).finally(() => redis().thaw())).toMatchObject({ text: 'v1', hit: true });
    await b.send('PUT', '/product');
    await until(async () => (await read(a)).text === 'v2');
  });

  describe.each([
    { outage: 'refuses connections', begin: 'kill', end: 'restart' },
    { outage: 'accepts and never answers', begin: 'freeze', end: 'thaw' },
  ] as const)('while Redis $outage', ({ begin, end }) => {
    const startImpatient = () => startNode('express', { timeout: '250ms' });

    it.each(['at start-up', 'later'])('answer, log once and resume: %s', async (when) => {
      if (when === 'at start-up') await redis()[begin]();
      const node = await startImpatient();
      if (when === 'later') await cached(node).then(() => redis()[begin]());
      shared.version++;
      for (let request = 0; request < 10; request++) {
        expect(await read(node)).toMatchObject({ status: 200, text: 'v2', hit: false });
      }
      expect(node.logs).toEqual([expect.stringContaining('The redis store failed')]);
      await redis()[end]();
      await cached(node);
    });

    it('reject evictByTag, answer a committed write, and evict on recovery', async () => {
      // Nest has one logger for the process, and the last application to start owns it.
      const [other, writer] = [await startImpatient(), await startImpatient()];
      await cached(writer);
      await redis()[begin]();
      await expect(evictionOn(writer).evictByTag('unrelated')).rejects.toThrow(/did not confirm/);
      expect((await writer.send('PUT', '/product')).status).toBe(200);
      expect(writer.logs.join('\n')).toMatch(/evict/i);
      await redis()[end]();
      await until(async () => {
        const reply = await read(writer);
        expect(reply.text).toBe('v2');
        return reply.hit;
      });
      expect(await textsOn(other)).toEqual(['v2']);
    });
  });

  it('repeat an eviction that never reached a Redis that kept its data', async () => {
    const client = new Redis(redis().url);
    const cutOff = await startNode('express', { url: undefined, client });
    const other = await startNode('express');
    await cached(cutOff);
    client.disconnect();
    await until(() => client.status === 'end');
    await cutOff.send('PUT', '/product');
    expect(await textsOn(cutOff, other)).toEqual(['v2', 'v1']);
    await client.connect();
    await cached(cutOff);
    expect(await textsOn(cutOff, other)).toEqual(['v2', 'v2']);
    await client.quit();
  });
});
