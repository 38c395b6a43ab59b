import { Controller, Get, Header, Param, Res, UseGuards, applyDecorators } from '@nestjs/common';
import {
  HttpCacheValidation,
  OutputCache,
  ResponseCache,
  cloudflarePurger,
  fastlyPurger,
} from 'nestjs-output-cache';
import type { CachePurger } from 'nestjs-output-cache';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times, userGuard } from '../support/routes.js';
import { latch, until, useClock } from '../support/timing.js';

const TOKEN = 'secret-token';
const advance = useClock();

/** What each vendor's documentation asks of a purge. */
const VENDORS = [
  {
    name: 'Cloudflare',
    create: (options) => cloudflarePurger({ zoneId: 'z1', token: TOKEN, ...options }),
    path: '/client/v4/zones/z1/purge_cache',
    credential: ['authorization', `Bearer ${TOKEN}`],
    field: 'tags',
    most: 100,
    tags: ['cache-tag', 'a,b,'],
  },
  {
    name: 'Fastly',
    create: (options) => fastlyPurger({ serviceId: 's1', token: TOKEN, ...options }),
    path: '/service/s1/purge',
    credential: ['fastly-key', TOKEN],
    field: 'surrogate_keys',
    most: 256,
    tags: ['surrogate-key', 'a b '],
  },
] as const;

const startWith = (purger: CachePurger, tags = ['a', 'b'], ...more: MethodDecorator[]) =>
  startRoute(
    'express',
    [ResponseCache({ duration: 5, cdnDuration: '1h', tags }), ...more],
    undefined,
    {
      cache: { purgers: [purger] },
    },
  );

describe.each(VENDORS)('the purger for $name', (vendor) => {
  let server: Server | undefined;
  afterEach(() => server?.close().closeAllConnections());

  async function start(options = {}) {
    const api = {
      calls: 0,
      early: 0,
      closedUntil: 0,
      purged: [] as string[],
      answers: [] as [number, string?][],
    };
    server = createServer((request, response) => {
      const answer = (status: number, said: string, headers = {}) =>
        response
          .writeHead(status, headers)
          .end(JSON.stringify({ success: !said, msg: said, errors: [{ message: said }] }));
      void json(request).then((body: any) => {
        api.calls++;
        const keys = body[vendor.field];
        const [name, value] = vendor.credential;
        if (performance.now() < api.closedUntil) api.early++;
        if (request.method !== 'POST' || request.url !== vendor.path)
          return answer(404, 'no route');
        if (request.headers[name] !== value)
          return answer(403, `bad ${String(request.headers[name])}`);
        if (request.headers['content-type'] !== 'application/json' || !(keys.length <= vendor.most))
          return answer(400, 'bad body');
        const [status, retryAfter] = api.answers.shift() ?? [];
        if (retryAfter) api.closedUntil = performance.now() + Number(retryAfter) * 1000;
        if (status)
          return answer(status, 'not now', retryAfter ? { 'retry-after': retryAfter } : {});
        api.purged.push(...keys);
        answer(200, '');
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return { api, app: await startWith(vendor.create({ url, timeout: 10, ...options })) };
  }

  it('labels responses, and purges in calls that the API takes', async () => {
    const { api, app } = await start();
    expect((await app.get('/r')).headers[vendor.tags[0]]).toContain(vendor.tags[1]);
    const tags = times(300, (at) => `tag:${at}`);
    await app.eviction.evictByTag(...tags);
    expect([api.purged, api.calls]).toEqual([tags, Math.ceil(300 / vendor.most)]);
  });

  it('merges 200 evictions, and obeys Retry-After', async () => {
    const { api, app } = await start();
    api.answers.push([429, '1']);
    const evictions = [app.eviction.evictByTag('first')];
    await until(() => api.calls === 1);
    for (let at = 0; at < 199; at++) {
      evictions.push(app.eviction.evictByTag(`tag:${at}`));
      await new Promise(setImmediate);
    }
    await Promise.all(evictions);
    expect([new Set(api.purged).size, api.early]).toEqual([200, 0]);
    expect(api.calls).toBeLessThanOrEqual(3);
  });

  it('repeats a purge after its eviction has been rejected', async () => {
    const { api, app } = await start({ retries: 0 });
    api.answers.push([503], [500], [502]);
    await expect(app.eviction.evictByTag('a')).rejects.toThrow(/503: "not now".*repeats it/);
    await until(() => api.purged.includes('a'));
  });

  it('holds up no write for a long Retry-After, and says at the end what was lost', async () => {
    const { api, app } = await start();
    api.answers.push([429, '600']);
    await expect(app.eviction.evictByTag('a')).rejects.toThrow('429');
    await expect(app.eviction.evictByTag('b')).rejects.toThrow('429');
    await app.close();
    expect([api.calls, app.logs]).toEqual([1, [expect.stringContaining('purge of 2 keys')]]);
  });

  it('keeps its token out of logs and errors', async () => {
    const { app } = await start({ token: 'wrong-token', retries: 0 });
    expect(await app.eviction.tryEvictByTag('a')).toBe(false);
    expect(app.logs.join()).toMatch(/403: "bad (Bearer )?\*\*\*"/);
    expect(() => vendor.create({ token: 'wrong token\n' })).toThrow("'***' was given");
    expect(() => vendor.create({ token: undefined })).toThrow('"token" must be');
  });

  if (vendor.name === 'Cloudflare')
    it('takes a 200 without success for a failure', async () => {
      const { api, app } = await start({ retries: 0 });
      api.answers.push([200]);
      await expect(app.eviction.evictByTag('a')).rejects.toThrow('no success: "not now"');
    });
});

describe('any purger', () => {
  it('purges again what is evicted during its call', async () => {
    const [first, calls] = [latch(), [] as unknown[]];
    const app = await startWith({
      name: 'slow',
      purge: (keys) => (calls.push(keys), first.opened),
    });
    const earlier = app.eviction.evictByTag('a');
    await until(() => calls.length === 1);
    const later = app.eviction.evictByTag('a');
    await new Promise(setImmediate);
    first.open();
    await Promise.all([earlier, later]);
    expect(calls).toEqual([['a'], ['a']]);
  });

  it('purges everything in place of too many keys', async () => {
    const calls: unknown[] = [];
    const app = await startWith({ name: 'cdn', purge: async (keys) => calls.push(keys) });
    await app.eviction.evictByTag(...times(10_001, String));
    expect([calls, app.logs]).toEqual([[['~default']], [expect.stringContaining('everything')]]);
  });

  it.each([{ maxTags: 50 }, { maxHeaderSize: 150 }])(
    'forbids what is over %j, in every header',
    async (limit) => {
      const purger = { name: 'cdn', purge: async () => undefined, ...limit };
      expect((await (await startWith(purger)).get('/r')).headers['cdn-cache-control']).toBe(
        'max-age=3600',
      );
      const own = Header('Cloudflare-CDN-Cache-Control', 'max-age=9');
      const { headers } = await (await startWith(purger, times(49, String), own)).get('/r');
      for (const name of [
        'cache-control',
        'cdn-cache-control',
        'surrogate-control',
        'cloudflare-cdn-cache-control',
      ])
        expect(headers[name]).toBe('no-store');
    },
  );
});

describe.each(adapters)('headers for CDNs, on %s', (adapter) => {
  function startUnguarded(...decorators: MethodDecorator[]) {
    @Controller()
    class Open {
      @Get(['r', 'r/:cookie'])
      @applyDecorators(...decorators)
      read(@Param('cookie') cookie: string, @Res({ passthrough: true }) response) {
        if (cookie) response.header('set-cookie', 'a=b');
        return 'body';
      }
    }
    return startCached(adapter, [Open], { cache: { gateway: true } });
  }

  it('sends cdnDuration, which the gateway obeys, and never on a private response', async () => {
    const policy = ResponseCache({ duration: 5, cdnDuration: '1h', staleIfError: 60 });
    const app = await startUnguarded(policy);
    expect((await app.get('/r')).headers).toMatchObject({
      'cache-control': 'public, max-age=5, stale-if-error=60',
      'cdn-cache-control': 'max-age=3600, stale-if-error=60',
    });
    advance(3000);
    expect((await app.get('/r')).hit).toBe(true);
    for (const { headers } of [
      await app.get('/r', { authorization: 'a' }),
      await app.get('/r/cookie'),
    ])
      expect([headers['cache-control'], headers['cdn-cache-control']]).toEqual([
        expect.stringMatching(/^private/),
        undefined,
      ]);
  });

  it.each([
    [{ 'cache-control': 'max-age=600', 'cdn-cache-control': 'no-store' }, false],
    [{ 'cache-control': 'max-age=600', 'cdn-cache-control': 'private' }, false],
    [{ 'cache-control': 'max-age=600', 'cdn-cache-control': 'max-age=0' }, false],
    [{ expires: 'Fri, 01 Jan 2100 00:00:00 GMT', 'cdn-cache-control': 'other' }, false],
    [{ 'cache-control': 'no-store', 'cdn-cache-control': 'max-age=600' }, true],
    [{ 'cdn-cache-control': 'max-age=600, other;a=1' }, true],
    [{ 'cache-control': 'max-age=600', 'cdn-cache-control': 'no-store, &&' }, true],
    [{ 'cache-control': 'no-store', 'cdn-cache-control': 'max-age="600"' }, false],
    [{ 'cache-control': 'max-age=600, no-store, must-understand' }, true],
    [{ 'cache-control': 'max-age=600', age: '-7200' }, true],
    [{ 'cache-control': 'max-age=600', age: 'old' }, true],
    [{ 'cache-control': 'max-age=600', age: '7200' }, false],
  ])('with %j, the gateway keeps it: %s', async (headers, isKept) => {
    const decorators = Object.entries(headers).map(([name, value]) => Header(name, value));
    const app = await startUnguarded(...decorators);
    await app.get('/r');
    expect((await app.get('/r')).hit).toBe(isKept);
  });

  it.each([
    [[], 'private'],
    [[HttpCacheValidation({ noCache: true })], 'private, no-cache'],
    [[ResponseCache({ duration: 5 })], 'private, max-age=5'],
  ])('marks a per-user response private (%#)', async (more, expected) => {
    const app = await startRoute(adapter, [
      UseGuards(userGuard),
      OutputCache({ authenticated: 'per-user' }),
      ...more,
    ]);
    for (const hit of [false, true]) {
      const reply = await app.get('/r', { authorization: 'Bearer ada' });
      expect([reply.hit, reply.headers['cache-control']]).toEqual([hit, expected]);
    }
    expect(String((await app.get('/r')).headers['cache-control'])).not.toContain('private');
  });
});
