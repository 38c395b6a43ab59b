import { join } from 'node:path';
import { Readable } from 'node:stream';
import {
  ClassSerializerInterceptor,
  Controller,
  ForbiddenException,
  Get,
  Header,
  HttpCode,
  Next,
  Redirect,
  Render,
  Res,
  StreamableFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { Exclude } from 'class-transformer';
import ejs from 'ejs';
import { OutputCache, memoryStore } from 'nestjs-output-cache';
import { map, of, tap } from 'rxjs';
import { adapters } from '../support/app.js';
import { startCached, startRoute, userGuard } from '../support/routes.js';
import { useClock } from '../support/timing.js';

const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const VIEWS = join(process.cwd(), 'test/output-cache/views');

class Account {
  name = 'ada';
  @Exclude() password = 'hunter2';
}

/** A memory store that shows the test every payload that it is given. */
function watchedStore(payloads: Buffer[]) {
  const store = memoryStore();
  const open = (context) => {
    const connection = store.open(context);
    const set = connection.set.bind(connection);
    connection.set = (key, entry, since) => (payloads.push(entry.payload), set(key, entry, since));
    return connection;
  };
  return { name: 'watched', open };
}

const stable = ({ date: _date, age: _age, 'cache-status': _status, ...headers }: any) => headers;

describe.each(adapters)('a hit equals its miss on %s', (adapter) => {
  const advance = useClock();

  it.each(['wrapper first', 'serializer first', 'inside the cache'])(
    'with interceptors: %s',
    async (order) => {
      let completed = 0;
      const wrapper = {
        intercept: (_, next) =>
          next.handle().pipe(
            map((data) => ({ data })),
            tap(() => completed++),
          ),
      };
      const serializer = new ClassSerializerInterceptor(new Reflector());
      const global = {
        'wrapper first': [wrapper, serializer],
        'serializer first': [serializer, wrapper],
      }[order];
      const payloads: Buffer[] = [];
      const app = await startRoute(
        adapter,
        [OutputCache(), ...(global ? [] : [UseInterceptors(serializer)])],
        () => new Account(),
        {
          cache: { store: watchedStore(payloads) },
          setup: (nest) => nest.useGlobalInterceptors(...(global ?? [wrapper])),
        },
      );
      const [miss, hit] = [await app.get('/r'), await app.get('/r')];
      expect([miss.text, hit.text]).toEqual(['{"data":{"name":"ada"}}', '{"data":{"name":"ada"}}']);
      expect([hit.hit, app.runs(), completed, app.logs]).toEqual([true, 1, 2, []]);
      expect(payloads.map((payload) => payload.includes('hunter2'))).toEqual([false]);
    },
  );

  it('for every way to answer', async () => {
    const runs: Record<string, number> = {};
    const ran = <T>(name: string, result?: T) => ((runs[name] = (runs[name] ?? 0) + 1), result);
    @Controller()
    @OutputCache({ statuses: [200, 201, 204, 301] })
    class Ways {
      @Get('res') res(@Res() response) {
        setImmediate(() =>
          response
            .status(201)
            .header('x-own', 'yes')
            .send(ran('res', { a: 1 })),
        );
      }
      @Get('raw') raw(@Res() response) {
        const raw = response.raw ?? response;
        raw.writeHead(200, ['X-List', 'a', 'X-List', 'b']).write('é', 'latin1');
        raw.end(ran('raw', 'end'));
      }
      @Get('passthrough') passthrough(@Res({ passthrough: true }) response) {
        response.status(201).header('x-own', 'yes');
        return ran('passthrough', { a: 1 });
      }
      @Get('string') @Header('X-Own', 'yes') string() {
        return ran('string', 'naïve 🙂');
      }
      @Get('file') file() {
        return ran('file', new StreamableFile(ALL_BYTES, { disposition: 'attachment' }));
      }
      @Get('stream') stream() {
        return ran('stream', new StreamableFile(Readable.from([ALL_BYTES, ALL_BYTES])));
      }
      @Get('observable') observable() {
        return ran('observable', of({ a: 1 }));
      }
      @Get('view') @Render('hello.ejs') view() {
        return ran('view', { name: 'ada' });
      }
      @Get('empty') @HttpCode(204) empty() {
        ran('empty');
      }
      @Get('moved') @Redirect('/old', 301) moved() {
        return ran('moved', { url: '/new' });
      }
    }
    const views = {
      express: (nest) => nest.setBaseViewsDir(VIEWS).engine('ejs', ejs.renderFile),
      fastify: async (nest) =>
        nest.register((await import('@fastify/view')).default, { engine: { ejs }, root: VIEWS }),
      node: (nest) => nest.setViewEngine({ engine: { ejs }, templates: VIEWS, root: VIEWS }),
    };
    const app = await startCached(adapter, [Ways], { setup: views[adapter] });
    const ways = [
      'res',
      'raw',
      'passthrough',
      'string',
      'file',
      'stream',
      'observable',
      'view',
      'empty',
      'moved',
    ];
    for (const way of ways) {
      const [miss, hit] = [await app.get(`/${way}`), await app.get(`/${way}`)];
      const { 'transfer-encoding': _streamed, ...expected } = stable(miss.headers);
      expect([way, hit.hit, hit.status, hit.body]).toEqual([way, true, miss.status, miss.body]);
      expect(stable(hit.headers)).toEqual({
        etag: expect.any(String),
        'content-length': hit.headers['content-length'],
        ...expected,
      });
    }
    expect(runs).toEqual(Object.fromEntries(ways.map((way) => [way, 1])));
    expect((await app.get('/file')).body).toEqual(ALL_BYTES);
    expect((await app.get('/view')).text).toContain('Hello, ada');
    expect(app.logs).toEqual([]);
  });

  it('but for what middleware sets on each request', async () => {
    let id = 0;
    const origins = ['https://a.example', 'https://b.example'];
    const app = await startRoute(adapter, [OutputCache()], undefined, {
      setup(nest) {
        nest.enableCors({ origin: origins });
        nest.use((_, response, next) => {
          response.setHeader('X-Request-Id', `id-${++id}`).setHeader('X-Turn', `${id}`);
          next();
        });
      },
    });
    for (const [index, origin] of [...origins, ...origins, 'https://c.example'].entries()) {
      const { headers } = await app.get('/r', { origin });
      expect(headers['access-control-allow-origin']).toBe(
        origins.includes(origin) ? origin : undefined,
      );
      expect(headers).toMatchObject({
        'x-request-id': `id-${index + 1}`,
        'x-turn': `${index + 1}`,
        vary: 'Origin',
      });
    }
    expect(app.runs()).toBe(1);
  });

  it('and a guard still decides', async () => {
    const app = await startRoute(adapter, [
      OutputCache({ authenticated: 'shared' }),
      UseGuards(userGuard),
    ]);
    const { etag } = (await app.get('/r', { authorization: 'Bearer ada' })).headers;
    for (const conditional of [{}, { 'if-none-match': etag }]) {
      const refused = await app.get('/r', { authorization: 'Bearer banned', ...conditional });
      expect([refused.status, refused.text.includes('run')]).toEqual([403, false]);
    }
  });

  it('and an outer interceptor may still refuse', async () => {
    const refuse = (context) => () => {
      if (context.getArgByIndex(0).headers['x-refuse']) throw new ForbiddenException();
    };
    const app = await startRoute(adapter, [OutputCache()], undefined, {
      setup: (nest) =>
        nest.useGlobalInterceptors({
          intercept: (context, next) => next.handle().pipe(tap(refuse(context))),
        }),
    });
    await app.get('/r');
    expect((await app.get('/r', { 'x-refuse': '1' })).json()).toMatchObject({ statusCode: 403 });
  });

  it('with an ETag, 304, Age and Cache-Status, and for HEAD', async () => {
    const app = await startRoute(adapter, [OutputCache()]);
    expect((await app.send('HEAD', '/r')).cacheStatus).toMatch(/fwd=uri-miss; detail=head/);
    const miss = await app.get('/r');
    expect(miss.cacheStatus).toBe('nestjs-output-cache; fwd=uri-miss; stored; detail=miss');
    expect([miss.headers.age, miss.headers['cache-control']]).toEqual([undefined, undefined]);
    advance(30);
    const hit = await app.get('/r', { 'cache-control': 'no-cache' });
    expect([hit.cacheStatus, hit.headers.etag]).toEqual([
      'nestjs-output-cache; hit',
      miss.headers.etag,
    ]);
    expect(Number(hit.headers.age)).toBeGreaterThanOrEqual(30);
    const head = await app.send('HEAD', '/r');
    expect([head.text, stable(head.headers)]).toEqual(['', stable(hit.headers)]);
    const unchanged = await app.get('/r', { 'if-none-match': miss.headers.etag });
    expect([unchanged.status, unchanged.text, unchanged.headers.etag]).toEqual([
      304,
      '',
      miss.headers.etag,
    ]);
    advance(31);
    expect((await app.get('/r')).json()).toEqual({ run: 3 });
  });

  it('and a conditional miss is stored too', async () => {
    const app = await startRoute(adapter, [OutputCache()], () => ({ same: true }));
    const { etag } = (await app.get('/r/1')).headers;
    expect((await app.get('/r/2', { 'if-none-match': etag })).status).toBe(304);
    expect(await app.get('/r/2')).toMatchObject({ hit: true, text: '{"same":true}' });
  });

  it('without Age where the response has a lifetime of its own', async () => {
    const app = await startRoute(adapter, [OutputCache(), Header('Cache-Control', 'max-age=10')]);
    await app.get('/r');
    advance(30);
    const { hit, headers } = await app.get('/r');
    expect([hit, headers.age, headers['cache-control']]).toEqual([true, undefined, 'max-age=10']);
  });

  it('and a route that may hand over to another is left alone', async () => {
    @Controller()
    class Forwarding {
      @Get() @OutputCache() get(@Res() response, @Next() _next) {
        response.send('own');
      }
    }
    const app = await startCached(adapter, [Forwarding]);
    expect((await app.get('/')).cacheStatus).toMatch(/detail=forwards/);
  });
});

it("applies Fastify's onSend hooks to the body once, and to the headers on every hit", async () => {
  let turn = 0;
  const app = await startRoute('fastify', [OutputCache()], () => 'body', {
    setup: (nest) =>
      nest
        .getHttpAdapter()
        .getInstance()
        .addHook('onSend', async (_, reply, payload) => {
          reply.header('x-request-id', `${++turn}`);
          return `[${payload}]`;
        }),
  });
  await app.get('/r');
  expect(await app.get('/r')).toMatchObject({
    hit: true,
    text: '[body]',
    headers: { 'x-request-id': '2' },
  });
});
