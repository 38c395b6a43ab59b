import { randomBytes, randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import fastifyCompress from '@fastify/compress';
import {
  Controller,
  Get,
  Header,
  NotFoundException,
  Post,
  Req,
  Res,
  RequestTimeoutException,
  StreamableFile,
  UseGuards,
} from '@nestjs/common';
import compression from 'compression';
import cookieSession from 'cookie-session';
import expressSession from 'express-session';
import { EvictCache, HttpCacheValidation, OutputCache, ResponseCache } from 'nestjs-output-cache';
import { StreamResponse } from 'nestjs-output-cache/streaming';
import { from, map, race, tap } from 'rxjs';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times, userGuard } from '../support/routes.js';
import { latch, until, useClock } from '../support/timing.js';

const GZIP = { 'accept-encoding': 'gzip' };

describe.each([
  [
    'express-session',
    () => expressSession({ secret: 's', resave: false, saveUninitialized: false }),
  ],
  ['cookie-session', () => cookieSession({ secret: 's' })],
])('a cookie that %s sets as the head leaves', (_, middleware) => {
  const token = (request) => (request.session.token ??= randomUUID()).repeat(50);

  @Controller()
  class Forms {
    @Get('output') @OutputCache() output(@Req() request) {
      return token(request);
    }
    @Get('both') @OutputCache({ gateway: true }) @ResponseCache({ duration: 60 }) both(
      @Req() request,
    ) {
      return token(request);
    }
    @Get('stream') @OutputCache() @StreamResponse() stream(@Req() request) {
      return [token(request), 'second row'];
    }
    @Get('headers') @Header('Cache-Control', 'max-age=60') headers(@Req() request) {
      return token(request);
    }
  }

  it.each([{}, { compression: true }, { gateway: true }, { gateway: true, compression: true }])(
    'keeps the response out of the store, with %j',
    async (cache) => {
      const setup = (nest) => nest.use(middleware());
      const app = await startCached('express', [Forms], { cache, setup });
      for (const path of ['/output', '/both', '/stream', ...(cache.gateway ? ['/headers'] : [])]) {
        const [first, second] = [await app.get(path, GZIP), await app.get(path, GZIP)];
        expect(second.body).not.toEqual(first.body);
        expect([path, second.cacheStatus]).toEqual([path, expect.stringMatching(/set-cookie$/)]);
        expect(second.headers['set-cookie']).toBeDefined();
      }
    },
  );
});

describe("Fastify's onSend hooks", () => {
  it('set their headers afresh on a hit, and can read its payload', async () => {
    const hook = async (request, reply, payload) => {
      reply.header('x-visitor', request.headers['x-name']);
      return payload.replace('run', 'turn');
    };
    const app = await startRoute('fastify', [OutputCache()], undefined, {
      setup: (nest) => void nest.getHttpAdapter().getInstance().addHook('onSend', hook),
    });
    const miss = await app.get('/r', { 'x-name': 'ada' });
    const hit = await app.get('/r', { 'x-name': 'bob' });
    expect([hit.hit, hit.text, hit.headers['x-visitor']]).toEqual([true, '{"turn":1}', 'bob']);
    expect(hit.headers['content-type']).toBe(miss.headers['content-type']);
  });

  it('set their headers afresh where the handler answers by itself', async () => {
    @Controller()
    class Own {
      @Get() @OutputCache() get(@Res() reply) {
        reply.header('x-kept', 'yes').send('body');
      }
    }
    const hook = (request, reply, _, next) => (
      reply.header('x-visitor', request.headers['x-name']),
      next()
    );
    const app = await startCached('fastify', [Own], {
      setup: (nest) => void nest.getHttpAdapter().getInstance().addHook('onSend', hook),
    });
    await app.get('/', { 'x-name': 'ada' });
    const { hit, headers } = await app.get('/', { 'x-name': 'bob' });
    expect([hit, headers['x-visitor'], headers['x-kept']]).toEqual([true, 'bob', 'yes']);
  });

  const rows = () => times(300, (id) => ({ id }));
  const setup = (nest) => nest.register(fastifyCompress);

  it('may compress, and If-Match still takes the tag', async () => {
    const app = await startRoute('fastify', [HttpCacheValidation()], rows, { setup });
    const { headers } = await app.get('/r', GZIP);
    expect(headers['content-encoding']).toBe('gzip');
    expect(headers.etag).not.toBe((await app.get('/r')).headers.etag);
    const write = await app.send('PUT', '/r', { headers: { 'if-match': headers.etag } });
    expect(write.status).toBe(200);
  });
});

describe.each(adapters)('what surrounds a route on %s', (adapter) => {
  const advance = useClock();

  it.each([200, 404])("keeps an outer interceptor's header on a %i to its user", async (status) => {
    const renewing = {
      intercept(context, next) {
        const [{ user }, response] = context.getArgs();
        const renew = () => user?.id === 'ada' && response.header('x-renewed', 'for ada');
        return next.handle().pipe(tap({ next: renew, error: renew }));
      },
    };
    const app = await startRoute(
      adapter,
      [OutputCache({ authenticated: 'shared', statuses: [status] }), UseGuards(userGuard)],
      ({ setHeader }) => {
        setHeader('x-total', '7');
        if (status === 404) throw new NotFoundException();
        return [];
      },
      { setup: (nest) => nest.useGlobalInterceptors(renewing) },
    );
    const miss = await app.get('/r', { authorization: 'Bearer ada' });
    const { hit, headers } = await app.get('/r', { authorization: 'Bearer bob' });
    expect(miss.headers['x-renewed']).toBe('for ada');
    expect([hit, headers['x-renewed'], headers['x-total']]).toEqual([true, undefined, '7']);
  });

  it('leaves out the headers in omitHeaders', async () => {
    const app = await startRoute(
      adapter,
      [OutputCache()],
      ({ setHeader }) => (setHeader('x-served-for', 'ada'), setHeader('x-kept', 'yes'), 'body'),
      { cache: { outputCache: { omitHeaders: ['X-Served-For'] } } },
    );
    await app.get('/r');
    const { hit, headers } = await app.get('/r');
    expect([hit, headers['x-served-for'], headers['x-kept']]).toEqual([true, undefined, 'yes']);
  });

  it('takes an async userKey', async () => {
    const userKey = async (request) => request.headers['x-api-key'];
    const app = await startRoute(adapter, [OutputCache({ authenticated: 'per-user', userKey })]);
    const runs = [];
    for (const key of ['a', 'b', 'a'])
      runs.push((await app.get('/r', { 'x-api-key': key })).json().run);
    expect(runs).toEqual([1, 2, 1]);
  });

  it('drops a stale entry once its refresh finds nothing', async () => {
    const app = await startRoute(
      adapter,
      [OutputCache({ duration: 10, staleWhileRevalidate: 60 })],
      ({ run }) => {
        if (run > 1) throw new NotFoundException();
        return 'there';
      },
    );
    await app.get('/r');
    advance(11);
    expect((await app.get('/r')).text).toBe('there');
    await until(async () => (await app.get('/r')).status === 404);
  });

  it('does not let a client that stops reading hold up the others', async () => {
    const block = randomBytes(2 ** 16);
    const app = await startRoute(
      adapter,
      [OutputCache({ lockTimeout: '1h' })],
      () => new StreamableFile(Readable.from(times(400, () => block))),
    );
    const stalled = await app.open('/r');
    const waiter = await app.get('/r');
    expect([waiter.hit, waiter.body.length, app.runs()]).toEqual([true, 400 * block.length, 1]);
    expect((await buffer(stalled)).equals(waiter.body)).toBe(true);
  });

  describe('@EvictCache', () => {
    let value: string;
    let gate: ReturnType<typeof latch<void>>;
    beforeEach(() => ([value, gate] = ['old', latch()]));

    @Controller()
    class Values {
      @Get() @OutputCache({ tags: ['value'] }) read() {
        return value;
      }
      @Post('slow') @EvictCache({ tags: ['value'] }) async slow() {
        await gate.opened;
        value = 'new';
      }
      @Post('own') @EvictCache({ tags: ['value'] }) async own(@Res() response) {
        await this.slow();
        response.send('done');
      }
      @Post('rows') @EvictCache({ tags: ['value'] }) @StreamResponse() async *rows() {
        yield await this.slow();
      }
      @Post('progress') @EvictCache({ tags: ['value'] }) @StreamResponse() async *progress() {
        yield 'started';
        await gate.opened;
        value = 'new';
        yield 'done';
      }
    }

    it.each(['/slow', '/own', '/rows'])('evicts when %s ends after its timeout', async (path) => {
      const expired = latch();
      const timeOut = () => {
        throw new RequestTimeoutException();
      };
      const limit = {
        intercept: (context, next) =>
          context.getArgByIndex(0).method === 'GET'
            ? next.handle()
            : (expired.open(), race(next.handle(), from(expired.opened).pipe(map(timeOut)))),
      };
      const setup = (nest) => nest.useGlobalInterceptors(limit);
      const app = await startCached(adapter, [Values], { setup });
      expect((await app.send('POST', path)).status).toBe(408);
      expect((await app.get('/')).text).toBe('old');
      gate.open();
      await until(async () => (await app.get('/')).text === 'new');
    });

    it.each(['stays', 'leaves'])(
      'evicts as a streamed write ends, if its client %s',
      async (how) => {
        const app = await startCached(adapter, [Values]);
        const progress = await app.open('/progress', { method: 'POST' });
        if (how === 'leaves') progress.destroy();
        expect((await app.get('/')).text).toBe('old');
        gate.open();
        if (how === 'leaves') await until(async () => (await app.get('/')).text === 'new');
        else await buffer(progress);
        expect((await app.get('/')).text).toBe('new');
      },
    );
  });
});

it.each(['express', 'fastify'] as const)(
  'keeps the paths of one handler apart under varyByRoute, on %s',
  async (adapter) => {
    @Controller(['en', 'de'])
    class Articles {
      @Get(':id/:slug') @OutputCache({ varyByRoute: ['id'] }) get(@Req() request) {
        return request.url;
      }
    }
    const app = await startCached(adapter, [Articles]);
    const texts = [];
    for (const path of ['/en/1/a', '/de/1/a', '/en/1/b']) texts.push((await app.get(path)).text);
    expect(texts).toEqual(['/en/1/a', '/de/1/a', '/en/1/a']);
  },
);

describe('behind the compression middleware', () => {
  const block = randomBytes(2 ** 16);
  const file = () =>
    new StreamableFile(Readable.from(times(400, () => block)), { type: 'text/plain' });
  const setup = (nest) => nest.use(compression({ level: 0 }));

  it('a stream that was held for an eviction goes on', async () => {
    const app = await startRoute('express', [EvictCache({ tags: ['tag'] })], file, { setup });
    const { body } = await app.send('POST', '/r', { headers: GZIP });
    expect(gunzipSync(body).length).toBe(400 * block.length);
  });

  it('a client that stops reading does not hold up the others', async () => {
    const app = await startRoute('express', [OutputCache({ lockTimeout: '1h' })], file, { setup });
    const stalled = await app.open('/r', { headers: GZIP });
    expect((await app.get('/r')).hit).toBe(true);
    stalled.destroy();
  });
});
