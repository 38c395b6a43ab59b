import { gunzipSync } from 'node:zlib';
import { CacheEvictionService, memoryStore } from 'nestjs-output-cache';
import type { CacheStore } from 'nestjs-output-cache';
import { latch, until, useClock } from '../support/timing.js';
import { PUBLIC, fromGateway, startOrigin } from './gateway-app.js';

const control = (directives: string) => ({ headers: { 'cache-control': directives } });

describe.each(['express', 'fastify'] as const)('the gateway as an HTTP cache on %s', (adapter) => {
  const advance = useClock();

  it('answers GET, HEAD, conditions and ranges until the lifetime ends', async () => {
    const app = await startOrigin(adapter, () => ({ headers: { ...PUBLIC, etag: '"a"' } }));
    expect((await app.get('/a?x=1&y=2')).cacheStatus).toContain('fwd=uri-miss; stored');
    advance(30);
    const get = (headers = {}) => app.get('/a?y=2&x=1', headers);
    const hit = await get();
    expect([hit.text, fromGateway(hit)]).toEqual(['run 1', true]);
    expect(Number(hit.headers.age)).toBeGreaterThanOrEqual(30);
    expect(await app.send('HEAD', '/a?x=1&y=2')).toMatchObject({ text: '', hit: true });
    expect((await get({ 'if-none-match': '"a"' })).status).toBe(304);
    expect(await get({ range: 'bytes=1-2', 'if-range': '"a"' })).toMatchObject({
      status: 206,
      text: 'un',
      headers: { 'content-range': 'bytes 1-2/5' },
    });
    expect((await get({ range: 'bytes=1-2', 'if-range': '"b"' })).text).toBe('run 1');
    expect((await get({ range: 'bytes=9-' })).status).toBe(416);
    expect(app.runs()).toBe(1);
    expect((await app.get('/a?x=2')).text).toBe('run 2');
    advance(31);
    expect(fromGateway(await get())).toBe(false);
  });

  it('says why it does not keep a response', async () => {
    const headers: Record<string, Record<string, string>> = {
      'no-lifetime': {},
      private: { 'cache-control': 'private, max-age=60' },
      'no-store': { 'cache-control': 'no-store, max-age=60' },
      'set-cookie': { ...PUBLIC, 'set-cookie': 'a=b' },
      'vary-star': { ...PUBLIC, vary: '*' },
      'too-large': PUBLIC,
    };
    const app = await startOrigin(adapter, ({ url }) => ({ headers: headers[url!.slice(1)] }), {
      gateway: { maxBodySize: 4 },
    });
    for (const reason of Object.keys(headers)) {
      await app.get(`/${reason}`);
      expect((await app.get(`/${reason}`)).cacheStatus).toContain(`uri-miss; detail=${reason}`);
    }
  });

  it('keeps a variant for each value of a header in Vary', async () => {
    const app = await startOrigin(adapter, () => ({ headers: { ...PUBLIC, vary: 'X-Shop' } }));
    const texts = [];
    for (const shop of 'abab') texts.push((await app.get('/a', { 'x-shop': shop })).text);
    expect(texts).toEqual(['run 1', 'run 2', 'run 1', 'run 2']);
  });

  it('revalidates, and takes the headers of the 304', async () => {
    const app = await startOrigin(adapter, ({ headers }, run) => ({
      status: headers['if-none-match'] === '"a"' ? 304 : 200,
      headers: { ...PUBLIC, etag: '"a"', 'x-run': String(run) },
    }));
    const first = await app.get('/a');
    advance(61);
    const headers = { 'x-run': '2', 'content-type': first.headers['content-type'] };
    const revalidated = await app.get('/a');
    expect(revalidated).toMatchObject({ status: 200, text: 'run 1', headers });
    expect(revalidated.cacheStatus).toContain('fwd=stale; stored; detail=revalidated');
    expect(await app.get('/a')).toMatchObject({ text: 'run 1', headers, hit: true });
  });

  it('serves stale at once while one refresh runs', async () => {
    const refresh = latch();
    const app = await startOrigin(adapter, async (_, run) => {
      if (run > 1) await refresh.opened;
      return control('max-age=60, stale-while-revalidate=600');
    });
    await app.get('/a');
    advance(61);
    const replies = await Promise.all(Array.from({ length: 10 }, () => app.get('/a')));
    expect(new Set(replies.map((reply) => reply.text))).toEqual(new Set(['run 1']));
    refresh.open();
    await until(async () => (await app.get('/a')).text === 'run 2');
    expect(app.runs()).toBe(2);
  });

  it.each([
    ['max-age=60, stale-if-error=600', 0, 200],
    ['max-age=60', 0, 503],
    ['max-age=60', 600, 200],
    ['max-age=60, must-revalidate', 600, 503],
  ])('on failure, %s with staleIfError %d gives %d', async (directives, staleIfError, status) => {
    const app = await startOrigin(
      adapter,
      (_, run) => (run === 1 ? control(directives) : { status: 503, headers: {} }),
      { gateway: { staleIfError } },
    );
    await app.get('/a');
    advance(61);
    expect(await app.get('/a')).toMatchObject({ status, text: status === 200 ? 'run 1' : 'run 2' });
    await app.nest.get(CacheEvictionService).evictByPath('/a');
    expect((await app.get('/a')).status).toBe(503);
  });

  it("follows a client's directives, unless told not to", async () => {
    const app = await startOrigin(adapter, () => ({}));
    expect((await app.get('/a', { 'cache-control': 'only-if-cached' })).status).toBe(504);
    await app.get('/a');
    expect((await app.get('/a', { 'cache-control': 'min-fresh=600' })).text).toBe('run 2');
    expect((await app.get('/a', { 'cache-control': 'no-store' })).text).toBe('run 3');
    expect((await app.get('/a')).text).toBe('run 2');
    const gateway = { ignoreRequestDirectives: true };
    const deaf = await startOrigin(adapter, () => ({}), { gateway });
    await deaf.get('/a');
    expect((await deaf.get('/a', { 'cache-control': 'no-cache' })).text).toBe('run 1');
  });

  it('invalidates after a write that succeeds, also a response still being made', async () => {
    const slow = latch();
    const app = await startOrigin(adapter, async ({ method, url }) => {
      if (url === '/slow' && method === 'GET') await slow.opened;
      if (method === 'DELETE') return { status: 400 };
      return method === 'PUT' ? { headers: { location: '/b' } } : {};
    });
    await Promise.all([app.get('/a'), app.get('/b')]);
    await app.send('DELETE', '/a');
    expect((await app.get('/a')).hit).toBe(true);
    const early = app.get('/slow');
    await until(() => app.runs() === 4);
    for (const path of ['/a', '/slow']) await app.send('PUT', path);
    slow.open();
    await early;
    for (const path of ['/a', '/b', '/slow']) expect((await app.get(path)).hit).toBe(false);
  });

  it('runs once for a crowd on a cold URL of a route that has been storable', async () => {
    const gate = latch();
    const app = await startOrigin(adapter, async ({ url }) => {
      if (url === '/cold') await gate.opened;
      return {};
    });
    await app.get('/a');
    let connections = 0;
    app.nest.getHttpServer().on('connection', () => connections++);
    const crowd = Array.from({ length: 50 }, () => app.get('/cold'));
    await until(() => connections === 50);
    gate.open();
    expect(new Set((await Promise.all(crowd)).map(({ text }) => text))).toEqual(new Set(['run 2']));
  });

  it('never queues long polls behind one another', async () => {
    const all = latch();
    const app = await startOrigin(
      adapter,
      async (_, run) => {
        if (run === 5) all.open();
        await all.opened;
        return { headers: {} };
      },
      { gateway: { lockTimeout: '1h' } },
    );
    await Promise.all(Array.from({ length: 5 }, () => app.get('/poll')));
    expect(app.runs()).toBe(5);
  });

  it('stops asking the store about a route that stores nothing, until it does', async () => {
    let reads = 0;
    const inner = memoryStore();
    const store: CacheStore = {
      name: 'counting',
      open(context) {
        const connection = inner.open(context);
        const get = connection.get.bind(connection);
        return Object.assign(connection, { get: (key: string) => (reads++, get(key)) });
      },
    };
    const app = await startOrigin(adapter, ({ url }) => (url === '/a' ? {} : { headers: {} }), {
      store,
    });
    for (let id = 0; id < 30; id++) await app.get(`/${id}`);
    expect(reads).toBe(20);
    await app.get('/a');
    await app.get('/a');
    expect((await app.get('/a')).hit).toBe(true);
  });

  it('gives each client a coding that it accepts, from one run', async () => {
    const body = 'text '.repeat(1000);
    const headers = { ...PUBLIC, 'content-type': 'text/plain', etag: '"a"' };
    const app = await startOrigin(adapter, () => ({ headers, body }), { compression: true });
    for (const hit of [false, true]) {
      const reply = await app.get('/a', { 'accept-encoding': 'gzip' });
      expect(reply).toMatchObject({ hit, headers: { etag: '"a-gzip"', vary: 'Accept-Encoding' } });
      expect(gunzipSync(reply.body).toString()).toBe(body);
    }
    expect((await app.get('/a')).text).toBe(body);
    expect((await app.get('/a', { 'accept-encoding': 'br' })).headers.etag).toBe('"a-br"');
    expect(app.runs()).toBe(1);
  });

  it('passes requests with credentials through, both ways', async () => {
    const app = await startOrigin(adapter, () => ({}));
    await app.get('/a', { authorization: 'Bearer x' });
    expect((await app.get('/a')).text).toBe('run 2');
    for (const name of ['authorization', 'cookie', 'x-api-key']) {
      expect((await app.get('/a', { [name]: 'a=b' })).cacheStatus).toContain('detail=credentials');
    }
    expect((await app.get('/a')).text).toBe('run 2');
  });

  it("replays neither another origin's CORS headers nor those of one request", async () => {
    const headers = { ...PUBLIC, 'x-request-id': '1', 'ratelimit-remaining': '9', 'x-nonce': 'n' };
    const origins = ['https://a.example', 'https://b.example'];
    const app = await startOrigin(
      adapter,
      () => ({ headers }),
      { gateway: { omitHeaders: ['X-Nonce'] } },
      (nest) => nest.enableCors({ origin: origins }),
    );
    for (const origin of origins)
      expect((await app.get('/a', { origin })).headers).toMatchObject(headers);
    for (const origin of origins) {
      const hit = await app.get('/a', { origin });
      expect(hit).toMatchObject({ hit: true, headers: { 'access-control-allow-origin': origin } });
      expect(Object.keys(headers).filter((name) => name in hit.headers)).toEqual(['cache-control']);
    }
  });
});
