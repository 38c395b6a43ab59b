import { Controller, Get, Header, Post, Req, UseGuards, applyDecorators } from '@nestjs/common';
import {
  CacheEvictionService,
  CacheService,
  OutputCache,
  ResponseCache,
} from 'nestjs-output-cache';
import type { OutputCacheOptions } from 'nestjs-output-cache';
import { redisStore } from 'nestjs-output-cache/redis';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { adapters } from '../support/app.js';
import { buildApp } from '../support/built-app.js';
import { RedisServer, describeWithRedis, useRedis } from '../support/redis-server.js';
import { startCached, startRoute, userGuard } from '../support/routes.js';

const host = 'shop.test';

describeWithRedis('deployments that share Redis', () => {
  const redis = useRedis();

  describe.each(adapters)('on %s', (adapter) => {
    let namespace: string;
    beforeEach(() => void (namespace = randomUUID()));

    function deploy(name: string, decorator: MethodDecorator, cache = {}, guards: any[] = []) {
      @Controller()
      @UseGuards(...guards)
      class Page {
        @Get()
        @decorator
        read(@Req() request) {
          return `${name} for ${request.user?.id}`;
        }
      }
      const store = redisStore({ url: redis().url, timeout: 10 });
      return startCached(adapter, [Page], { cache: { store, namespace, ...cache } });
    }

    it("gives nobody a user's body after 'shared' has become 'per-user'", async () => {
      const before = await deploy('old', OutputCache({ authenticated: 'shared' }), {}, [userGuard]);
      await before.get('/', { host, authorization: 'Bearer ann' });
      expect((await before.get('/', { host })).text).toBe('old for ann');
      const after = await deploy('new', OutputCache({ authenticated: 'per-user' }));
      expect((await after.get('/', { host })).text).toBe('new for undefined');
    });

    it('misses once a declared header has another value', async () => {
      const framed = (value: string) =>
        applyDecorators(OutputCache(), Header('X-Frame-Options', value));
      await (await deploy('old', framed('SAMEORIGIN'))).get('/', { host });
      const { headers } = await (await deploy('new', framed('DENY'))).get('/', { host });
      expect(headers['x-frame-options']).toBe('DENY');
    });

    it.each<[OutputCacheOptions, boolean]>([
      [{}, true],
      [{ lockTimeout: 3 }, true],
      [{ duration: 5 }, false],
      [{ tags: ['new'] }, false],
      [{ statuses: [200, 404] }, false],
      [{ varyByQuery: ['page'] }, false],
    ])('with %j, uses the old entry: %s', async (options, hit) => {
      const before = await deploy('old', OutputCache());
      for (const _ of 'ab') await before.get('/', { host });
      expect((await (await deploy('new', OutputCache(options))).get('/', { host })).hit).toBe(hit);
    });

    it('drops what the gateway kept once the route has other options, or a guard', async () => {
      const cache = { gateway: true };
      const before = await deploy('old', ResponseCache({ duration: 60 }), cache);
      await before.get('/', { host });
      expect((await before.get('/', { host })).hit).toBe(true);
      const shorter = await deploy('new', ResponseCache({ duration: 5 }), cache);
      expect((await shorter.get('/', { host })).hit).toBe(false);
      const closed = [{ canActivate: () => false }];
      const after = await deploy('new', ResponseCache({ duration: 60 }), cache, closed);
      expect((await after.get('/', { host })).status).toBe(403);
    });

    it.each([false, true])('keeps releases apart, not evictions; gateway: %s', async (gateway) => {
      const start = (release) =>
        deploy(release, OutputCache({ tags: ['page'], gateway }), { release, gateway });
      const [a, b] = [await start('a'), await start('b')];
      for (const _ of 'ab') {
        expect((await a.get('/', { host })).text).toBe('a for undefined');
        expect((await b.get('/', { host })).text).toBe('b for undefined');
      }
      await a.nest.get(CacheService).set('value', 1);
      expect(await b.nest.get(CacheService).get('value')).toBe(1);
      await a.eviction.evictByTag('page');
      expect((await b.get('/', { host })).hit).toBe(false);
    });

    it('with enabled: false, stores nothing and still evicts for the others', async () => {
      const on = await deploy('on', OutputCache({ tags: ['page'] }));
      const off = await deploy('off', OutputCache({ tags: ['page'] }), { enabled: false });
      for (const _ of 'ab') await on.get('/', { host });
      expect((await off.get('/', { host })).cacheStatus).toContain('detail=disabled');
      const values = off.nest.get(CacheService);
      await values.getOrSet('value', () => 1);
      expect(await values.getOrSet('value', () => 2)).toBe(2);
      await off.eviction.evictByTag('page');
      expect((await on.get('/', { host })).hit).toBe(false);
    });

    it('finishes a write that uses tryEvictByTag while Redis is down', async () => {
      const steps: unknown[] = [];
      @Controller()
      class Users {
        constructor(private readonly eviction: CacheEvictionService) {}
        @Post()
        async save() {
          steps.push('saved', await this.eviction.tryEvictByTag('user:7'), 'mailed');
        }
      }
      const dead = await RedisServer.start();
      await dead.stop();
      const cache = { store: redisStore({ url: dead.url }) };
      const app = await startCached(adapter, [Users], { cache });
      expect((await app.send('POST', '/')).status).toBe(201);
      expect(steps).toEqual(['saved', false, 'mailed']);
      expect(app.logs.join()).toContain('An eviction failed');
    });
  });
});

it('warns once in a cluster worker that has the memory store', async () => {
  const built = buildApp('test/beside/cluster-app');
  const { stdout } = await promisify(execFile)(process.execPath, [built.main]).finally(
    built.remove,
  );
  expect(stdout.match(/is a cluster worker/g)).toHaveLength(1);
  expect((await startRoute('express', [])).logs).toEqual([]);
});
