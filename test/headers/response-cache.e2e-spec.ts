import {
  Controller,
  Get,
  Header,
  HttpException,
  Post,
  Redirect,
  Res,
  UseGuards,
} from '@nestjs/common';
import {
  EvictCache,
  HttpCacheExpiration,
  HttpCacheValidation,
  OutputCache,
  ResponseCache,
} from 'nestjs-output-cache';
import { adapters } from '../support/app.js';
import { startCached, startRoute, userGuard } from '../support/routes.js';
import { useClock } from '../support/timing.js';

const failAs = ({ request, run }) => {
  if (request.query.status) throw new HttpException('failed', Number(request.query.status));
  return { run };
};

describe.each(adapters)('@ResponseCache on %s', (adapter) => {
  const advance = useClock();

  it.each<[any, string, string?, string?]>(
    [
      [{ duration: 60 }, 'public, max-age=60', 'private, max-age=60'],
      [{ duration: 60, location: 'any' }, 'public, max-age=60'],
      [{ duration: 60, location: 'client' }, 'private, max-age=60'],
      [
        { duration: 60, location: 'server' },
        'public, max-age=0, s-maxage=60',
        'private, max-age=0',
      ],
      [{ duration: 60, location: 'none' }, 'no-cache', undefined, 'no-cache'],
      [{ duration: 60, noStore: true, immutable: true }, 'no-store'],
      [{ location: 'none', noStore: true }, 'no-store, no-cache', undefined, 'no-cache'],
      [{ duration: 0 }, 'public, max-age=0', 'private, max-age=0'],
      [
        {
          duration: '1y',
          sharedDuration: '1m',
          staleWhileRevalidate: 5,
          staleIfError: 6.5,
          immutable: true,
          noTransform: true,
        },
        'public, max-age=31557600, s-maxage=60, stale-while-revalidate=5, stale-if-error=6, immutable, no-transform',
        'private, max-age=31557600, stale-while-revalidate=5, stale-if-error=6, immutable, no-transform',
      ],
    ].map((row) => [...row, undefined, undefined].slice(0, 4) as any),
  )('%j', async (options, anonymous, identified, pragma) => {
    const app = await startRoute(adapter, [ResponseCache(options), UseGuards(userGuard)]);
    const { headers } = await app.get('/r');
    expect([headers['cache-control'], headers.pragma, headers.expires]).toEqual([
      anonymous,
      pragma,
      undefined,
    ]);
    for (const credentials of [{ cookie: 'a=1' }, { 'x-sso': 'ada' }]) {
      expect((await app.get('/r', credentials)).headers['cache-control']).toBe(
        identified ?? anonymous,
      );
    }
  });

  it.each<[any, (string | undefined)[]]>([
    [{ duration: 60 }, [undefined, undefined, undefined, 'public, max-age=60']],
    [{ duration: 60, statuses: [404] }, ['public, max-age=60', undefined, undefined, undefined]],
    [{ noStore: true }, ['no-store', 'no-store', 'no-store', 'no-store']],
  ])('%j on 404, 500, POST and HEAD', async (options, expected) => {
    const app = await startRoute(adapter, [ResponseCache(options)], failAs);
    const replies = [
      app.get('/r?status=404'),
      app.get('/r?status=500'),
      app.send('POST', '/r'),
      app.send('HEAD', '/r'),
    ];
    expect((await Promise.all(replies)).map(({ headers }) => headers['cache-control'])).toEqual(
      expected,
    );
  });

  it("adds to Vary, overrides middleware, and yields to the handler's own header", async () => {
    const handle = ({ request, setHeader }) => {
      setHeader('Vary', 'Accept');
      if (request.query.own) setHeader('Cache-Control', 'max-age=1');
    };
    const app = await startRoute(
      adapter,
      [ResponseCache({ duration: 60, varyByHeader: ['X-L'] })],
      handle,
      {
        setup: (nest) =>
          nest.use(
            (_, response, next) => (response.setHeader('Cache-Control', 'no-store'), next()),
          ),
      },
    );
    expect((await app.get('/r')).headers).toMatchObject({
      vary: 'Accept, X-L',
      'cache-control': 'public, max-age=60',
    });
    expect((await app.get('/r?own=1')).headers['cache-control']).toBe('max-age=1');
  });

  it('ranks method over class over module, and covers every route when asked', async () => {
    @Controller()
    @ResponseCache({ profile: 'short', immutable: true })
    class Ranked {
      @Get('class') inherited() {}
      @Get('method') @ResponseCache({ profile: 'long', immutable: false }) named() {}
      @Get('inline') @ResponseCache({ profile: 'long', duration: 0 }) inline() {}
      @Get('header') @Header('Cache-Control', 'no-cache') header() {}
      @Get('expiration') @HttpCacheExpiration({ maxAge: 7, location: 'private' }) expiration() {}
    }
    @Controller()
    class Plain {
      @Get('module') get() {}
    }
    const responseCache = {
      everyRoute: true,
      defaults: { duration: 1 },
      profiles: { short: { duration: 2 }, long: { duration: 3 } },
    };
    const app = await startCached(adapter, [Ranked, Plain], { cache: { responseCache } });
    for (const [path, expected] of Object.entries({
      module: 'public, max-age=1',
      class: 'public, max-age=2, immutable',
      method: 'public, max-age=3',
      inline: 'public, max-age=0, immutable',
      header: 'no-cache',
      expiration: 'private, max-age=7, immutable',
    })) {
      expect([path, (await app.get(`/${path}`)).headers['cache-control']]).toEqual([
        path,
        expected,
      ]);
    }
  });

  it('@HttpCacheExpiration also sends Expires', async () => {
    const app = await startRoute(
      adapter,
      [HttpCacheExpiration({ sharedMaxAge: 5, noTransform: true })],
      failAs,
    );
    const before = Date.now();
    const { headers } = await app.get('/r');
    expect(headers['cache-control']).toBe('public, max-age=60, s-maxage=5, no-transform');
    expect(Date.parse(headers.expires!)).toBeGreaterThan(before + 59_000);
    expect(Date.parse(headers.expires!)).toBeLessThanOrEqual(Date.now() + 60_000);
    expect((await app.get('/r?status=404')).headers.expires).toBeUndefined();
  });

  it('never stops the output cache, and speaks for each caller on a hit', async () => {
    const noStore = await startRoute(adapter, [ResponseCache({ noStore: true }), OutputCache()]);
    await noStore.get('/r');
    expect(await noStore.get('/r')).toMatchObject({
      hit: true,
      headers: { 'cache-control': 'no-store' },
    });

    const app = await startRoute(adapter, [
      OutputCache({ authenticated: 'shared' }),
      ResponseCache({ duration: 10 }),
    ]);
    await app.get('/r');
    advance(30);
    const { hit, headers } = await app.get('/r', { cookie: 'a=1' });
    expect([hit, headers['cache-control'], headers.age]).toEqual([
      true,
      'private, max-age=10',
      undefined,
    ]);
  });

  it.each([
    ['OutputCache', OutputCache()],
    ['ResponseCache', ResponseCache({ duration: 60 })],
    ['HttpCacheExpiration', HttpCacheExpiration()],
    ['HttpCacheValidation', HttpCacheValidation()],
    ['EvictCache', EvictCache({ tags: ['t'] })],
  ])('@%s on routes that redirect or end the response themselves', async (_, decorator) => {
    @Controller()
    class Ending {
      @Get('decorator') @Redirect('/there') @decorator decorator() {}
      @Get('own') @decorator own(@Res() response) {
        response.status(302).redirect('/there');
      }
      @Get('ended') @decorator ended(@Res() response) {
        (response.raw ?? response).writeHead(200, 'Fine', { 'X-Own': 'yes' }).end('ended');
      }
      @Post('ended') @decorator post(@Res() response) {
        response.send('posted');
      }
    }
    const app = await startCached(adapter, [Ending], { cache: { compression: { minSize: 0 } } });
    for (const path of ['/decorator', '/own', '/decorator', '/own']) {
      expect(await app.get(path, { 'accept-encoding': 'gzip' })).toMatchObject({
        status: 302,
        headers: { location: '/there' },
      });
      expect(await app.get('/ended')).toMatchObject({ text: 'ended', headers: { 'x-own': 'yes' } });
    }
    expect([(await app.send('POST', '/ended')).text, app.logs]).toEqual(['posted', []]);
  });
});
