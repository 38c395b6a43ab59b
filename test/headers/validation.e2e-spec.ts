import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  Body,
  Controller,
  Delete,
  Get,
  Inject,
  Injectable,
  NotFoundException,
  Param,
  Put,
  Scope,
  StreamableFile,
  UseGuards,
  applyDecorators,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { EvictCache, HttpCacheValidation, OutputCache, ResponseCache } from 'nestjs-output-cache';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times, userGuard } from '../support/routes.js';

const MODIFIED = new Date('2024-11-06T08:49:37.789Z');

/** A table that outlives its application, and the controller over it. */
function documents(withValidator: boolean, options = {}, onGet: MethodDecorator[] = []) {
  const rows = new Map([['1', { version: 1, text: 'x'.repeat(2000) }]]);
  const runs = { get: 0, put: 0 };
  @Injectable()
  class Versions {
    resolve(context) {
      const row = rows.get(context.switchToHttp().getRequest().params.id);
      return row && { version: row.version, lastModified: MODIFIED };
    }
  }
  @Controller()
  @UseGuards(userGuard)
  @HttpCacheValidation({ ...options, validator: withValidator ? Versions : undefined })
  class Documents {
    @Get(':id') @applyDecorators(...onGet) get(@Param('id') id: string) {
      runs.get++;
      if (!rows.has(id)) throw new NotFoundException();
      return rows.get(id);
    }
    @Put(':id') @EvictCache({ tags: ['documents'] }) async put(
      @Param('id') id: string,
      @Body() body,
    ) {
      runs.put++;
      const version = (rows.get(id)?.version ?? 0) + 1;
      await nextTurn();
      if (body.fail) throw new Error('failed');
      rows.set(id, { version, text: body.text });
    }
    @Delete(':id') delete(@Param('id') id: string) {
      rows.delete(id);
    }
  }
  return { rows, runs, Documents };
}

const put = async (app, path: string, headers: object, json: object = { text: 'new' }) =>
  (await app.send('PUT', path, { headers, json })).status;

const table = adapters.flatMap((adapter) =>
  [false, true].map((withValidator) => [adapter, withValidator] as const),
);

describe.each(table)('@HttpCacheValidation on %s, validator: %s', (adapter, withValidator) => {
  async function start(options = {}, onGet: MethodDecorator[] = []) {
    const data = documents(withValidator, options, onGet);
    const again = () => startCached(adapter, [data.Documents], { cache: { compression: true } });
    const app = await again();
    return { ...data, app, again, etag: (await app.get('/1')).headers.etag! };
  }

  it.each([
    ['alone', []],
    ['over the output cache', [OutputCache({ varyByHeader: ['X-O'] })]],
  ])("%s, a 304 has the current tag and the 200's Cache-Control and Vary", async (_, more) => {
    const options = { mustRevalidate: true, varyByHeader: ['X-V'] };
    const { app, etag } = await start(options, [
      ResponseCache({ duration: 5, varyByHeader: ['X-R'] }),
      ...more,
    ]);
    const describe = ({ headers }) => [
      headers.etag,
      headers['cache-control'],
      headers.vary.split(', ').sort(),
    ];
    const full = await app.get('/1');
    expect([etag, full.headers['cache-control']]).toEqual([
      expect.stringMatching(/^"/),
      'public, max-age=5, must-revalidate',
    ]);
    for (const header of [etag, `"a,b", ${etag}`, '*', `W/${etag}`]) {
      for (const method of ['GET', 'HEAD']) {
        const reply = await app.send(method, '/1', { headers: { 'if-none-match': header } });
        expect([reply.status, reply.text, ...describe(reply)]).toEqual([
          304,
          '',
          ...describe(full),
        ]);
      }
    }
    expect((await app.get('/2', { 'if-none-match': '*' })).status).toBe(404);
    expect(
      (await app.get('/1', { 'if-none-match': etag, authorization: 'Bearer banned' })).status,
    ).toBe(403);
  });

  it('judges reads by current state', async () => {
    const { app, etag, rows, runs } = await start();
    await app.get('/1', { 'if-none-match': etag });
    expect(runs.get).toBe(withValidator ? 1 : 2);
    expect((await app.get('/1', { 'if-match': etag })).status).toBe(200);
    rows.set('1', { version: 2, text: 'changed elsewhere' });
    expect((await app.get('/1', { 'if-none-match': etag })).json()).toMatchObject({ version: 2 });
    expect((await app.get('/1', { 'if-match': etag, 'if-none-match': '*' })).json()).toMatchObject({
      statusCode: 412,
    });
  });

  it('judges writes by current state, never by a cached one', async () => {
    const { app, etag, rows } = await start({}, [OutputCache()]);
    rows.set('1', { version: 2, text: 'changed elsewhere' });
    expect(await put(app, '/1', { 'if-match': etag })).toBe(412);
    const read = await app.get('/1');
    expect(read.headers.etag === etag).toBe(read.json().version === 1);
  });

  it('accepts a gzip tag after a restart, with another Accept-Encoding', async () => {
    const { app, again, etag } = await start();
    const gzipTag = (await app.get('/1', { 'accept-encoding': 'gzip' })).headers.etag;
    expect(gzipTag).not.toBe(etag);
    expect(
      (await app.get('/1', { 'if-none-match': gzipTag, 'accept-encoding': 'gzip' })).headers.etag,
    ).toBe(gzipTag);
    expect((await app.get('/1', { 'if-none-match': gzipTag })).status).toBe(200);
    await app.close();
    expect(await put(await again(), '/1', { 'if-match': gzipTag, 'accept-encoding': 'br' })).toBe(
      200,
    );
  });

  it('lets one of 20 concurrent writes through', async () => {
    const { app, etag, runs } = await start({}, [OutputCache({ tags: ['documents'] })]);
    const statuses = await Promise.all(
      times(20, (index) => put(app, index % 2 ? '/1' : '/%31', { 'if-match': etag })),
    );
    expect([statuses.sort(), runs.put]).toEqual([[200, ...times(19, () => 412)], 1]);
    expect(await put(app, '/1', { 'if-match': (await app.get('/1')).headers.etag })).toBe(200);
  });

  it('understands *, weak tags, and frees the lock after an error', async () => {
    const { app, etag } = await start();
    expect(await put(app, '/2', { 'if-match': '*' })).toBe(412);
    expect(await put(app, '/1', { 'if-none-match': '*' })).toBe(412);
    expect(await put(app, '/1', { 'if-match': `W/${etag}` })).toBe(412);
    expect(await put(app, '/1', { 'if-match': '"old"', authorization: 'Bearer banned' })).toBe(403);
    expect(await put(app, '/1', { 'if-match': etag }, { fail: true })).toBe(500);
    expect(await put(app, '/1', { 'if-match': `"old", ${etag}` })).toBe(200);
    expect(await put(app, '/2', { 'if-none-match': '*' })).toBe(200);
    expect((await app.send('DELETE', '/1', { headers: { 'if-match': etag } })).status).toBe(412);
    expect(await put(app, '/1', {})).toBe(200);
  });

  it('required: 428 unless the precondition protects something', async () => {
    const { app } = await start({ required: true });
    for (const headers of [
      {},
      { 'if-unmodified-since': 'yesterday' },
      { 'if-none-match': '"any"' },
    ]) {
      expect(await put(app, '/1', headers)).toBe(428);
    }
    expect(await put(app, '/1', { 'if-unmodified-since': MODIFIED.toUTCString() })).toBe(
      withValidator ? 200 : 428,
    );
  });

  it('weak tags and directives', async () => {
    const { app, etag } = await start({ etag: 'weak', noCache: true, proxyRevalidate: true }, [
      OutputCache(),
    ]);
    expect(etag).toMatch(/^W\/"/);
    expect(await app.get('/1', { 'if-none-match': etag })).toMatchObject({
      status: 304,
      headers: { etag, 'cache-control': 'no-cache, proxy-revalidate' },
    });
  });
});

describe.each(adapters)('@HttpCacheValidation on %s', (adapter) => {
  it('dates', async () => {
    const app = await startCached(adapter, [documents(true).Documents]);
    const modified = (await app.get('/1')).headers['last-modified']!;
    for (const [since, status] of [
      [modified, 304],
      ['Wednesday, 06-Nov-24 08:49:37 GMT', 304],
      ['Wed Nov  6 08:49:37 2024', 304],
      ['Wed, 06 Nov 2024 08:49:36 GMT', 200],
      ['2099-01-01', 200],
    ]) {
      expect([
        since,
        (await app.get('/1', { 'if-modified-since': since as string })).status,
      ]).toEqual([since, status]);
    }
    expect(
      (await app.get('/1', { 'if-modified-since': modified, 'if-none-match': '"old"' })).status,
    ).toBe(200);
    expect(await put(app, '/1', { 'if-unmodified-since': 'Wed, 06 Nov 2024 08:49:36 GMT' })).toBe(
      412,
    );
    expect(await put(app, '/1', { 'if-unmodified-since': modified })).toBe(200);
    expect(await put(app, '/1', { 'if-unmodified-since': '0' })).toBe(200);
  });

  it("uses the handler's own validators, under everyRoute", async () => {
    const handle = ({ setHeader }) => (
      setHeader('ETag', '"own"'),
      setHeader('Last-Modified', MODIFIED.toUTCString()),
      'body'
    );
    const app = await startRoute(adapter, [], handle, {
      cache: { validation: { everyRoute: true, defaults: { noCache: true } } },
    });
    for (const headers of [
      { 'if-none-match': '"own"' },
      { 'if-modified-since': MODIFIED.toUTCString() },
    ]) {
      expect(await app.get('/r', headers)).toMatchObject({
        status: 304,
        headers: { etag: '"own"', 'cache-control': 'no-cache' },
      });
    }
    expect([
      await put(app, '/r', { 'if-match': '"own"' }),
      await put(app, '/r', { 'if-match': '"old"' }),
    ]).toEqual([200, 412]);
  });

  it('resolves a request-scoped validator for each request', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class FromRequest {
      constructor(@Inject(REQUEST) private readonly request) {}
      resolve() {
        return { version: this.request.params.id };
      }
    }
    const app = await startRoute(
      adapter,
      [HttpCacheValidation({ validator: FromRequest })],
      undefined,
      { providers: [FromRequest] },
    );
    const headers = { 'if-none-match': (await app.get('/r/1')).headers.etag };
    expect([
      (await app.get('/r/1', headers)).status,
      (await app.get('/r/2', headers)).status,
    ]).toEqual([304, 200]);
  });

  it('never buffers a stream', async () => {
    const source = new PassThrough();
    source.write('first');
    const app = await startRoute(
      adapter,
      [HttpCacheValidation()],
      () => new StreamableFile(source),
    );
    const response = await app.open('/r');
    expect([
      response.headers.etag,
      String((await response[Symbol.asyncIterator]().next()).value),
    ]).toEqual([undefined, 'first']);
  });
});
