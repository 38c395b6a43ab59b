import {
  Controller,
  Get,
  Head,
  Header,
  Post,
  Sse,
  UseGuards,
  UseInterceptors,
  VersioningType,
} from '@nestjs/common';
import fc from 'fast-check';
import { CacheContext, OutputCache } from 'nestjs-output-cache';
import { of } from 'rxjs';
import { adapters } from '../support/app.js';
import { startCached, startRoute, times, userGuard } from '../support/routes.js';
import { useClock } from '../support/timing.js';

const CREDENTIALS = {
  token: (name) => ({ authorization: `Bearer ${name}` }),
  cookie: (name) => ({ cookie: `_ga=1; sid=${name}` }),
  'API key': (name) => ({ 'x-api-key': name }),
  'request.user': (name) => ({ 'x-sso': name }),
};

/** Which run answered each request: equal numbers share an entry. */
async function runsOf(app, requests: (string | [string, object])[]) {
  const runs: number[] = [];
  for (const request of requests) runs.push((await app.get(...[request].flat())).json().run);
  return runs;
}

describe.each(adapters)('who shares an entry on %s', (adapter) => {
  const advance = useClock();

  it.each([
    ['bypass', (index) => [1, 2, 3, 4].map((run) => run + 4 * index)],
    ['per-user', () => [1, 2, 1, 2]],
    ['shared', () => [1, 1, 1, 1]],
  ] as const)("authenticated: '%s'", async (authenticated, expected) => {
    const app = await startRoute(adapter, [OutputCache({ authenticated }), UseGuards(userGuard)]);
    for (const [index, as] of Object.values(CREDENTIALS).entries()) {
      const requests = ['ada', 'bob', 'ada', 'bob'].map((name): any => ['/r', as(name)]);
      expect(await runsOf(app, requests)).toEqual(expected(index));
    }
    expect((await app.get('/r')).hit).toBe(authenticated === 'shared');
  });

  it('per-user needs a user that has a name', async () => {
    const users = { sub: { sub: 7 }, id: { id: 7 }, none: { name: 'x' }, object: { id: {} } };
    const guard = {
      canActivate: (context) =>
        !!(context.getArgByIndex(0).user = users[context.getArgByIndex(0).headers.who]),
    };
    const app = await startRoute(adapter, [
      OutputCache({ authenticated: 'per-user' }),
      UseGuards(guard),
    ]);
    const requests = ['sub', 'id', 'sub', 'none', 'none', 'object', 'object'].map((who): any => [
      '/r',
      { who },
    ]);
    expect(await runsOf(app, requests)).toEqual([1, 2, 1, 3, 4, 5, 6]);
    expect((await app.get('/r', { who: 'none' })).cacheStatus).toMatch(
      /fwd=bypass; detail=no-user/,
    );
  });

  it('userKey names the user, and a private response is then stored', async () => {
    const userKey = (request) => request.headers['x-api-key'];
    const app = await startRoute(adapter, [
      OutputCache({ authenticated: 'per-user', userKey }),
      Header('Cache-Control', 'private'),
    ]);
    expect(
      await runsOf(
        app,
        ['a', 'b', 'a'].map((key) => ['/r', { 'x-api-key': key }]),
      ),
    ).toEqual([1, 2, 1]);
    expect(await runsOf(app, ['/r', '/r'])).toEqual([3, 4]);
  });

  it('a user that an inner interceptor finds keeps the response out', async () => {
    const late = { intercept: (context, next) => (userGuard.canActivate(context), next.handle()) };
    const app = await startRoute(adapter, [OutputCache(), UseInterceptors(late)]);
    expect(await runsOf(app, [['/r', { 'x-sso': 'ada' }], '/r'])).toEqual([1, 2]);
  });

  it.each([
    [{ ignoreCookies: ['_ga*', 'theme'] }, [1, 1, 2, 3]],
    [{ ignoreCookies: true }, [1, 1, 1, 1]],
    [{ test: (request) => request.headers.cookie === 'themes=1' }, [1, 1, 2, 1]],
  ])('credentials: %j', async (credentials, expected) => {
    const app = await startRoute(adapter, [OutputCache()], undefined, { cache: { credentials } });
    const cookies = ['_ga_X=1; theme=dark', '_gat=2', 'themes=1', '_ga=1; sid=2'];
    expect(
      await runsOf(
        app,
        cookies.map((cookie) => ['/r', { cookie }]),
      ),
    ).toEqual(expected);
  });

  it('API versions and hosts are apart', async () => {
    const versioned = (version: string) => {
      @Controller({ version })
      class Same {
        @Get() @OutputCache() get() {
          return { run: `${version}.${++runs}` };
        }
      }
      return Same;
    };
    let runs = 0;
    const app = await startCached(adapter, [versioned('1'), versioned('2')], {
      setup: (nest) => nest.enableVersioning({ type: VersioningType.HEADER, header: 'v' }),
    });
    const requests = [
      { v: '1' },
      { v: '2' },
      { v: '1' },
      { v: '1', host: 'a.example' },
      { v: '1', host: 'a.example:81' },
      { v: '1', 'x-forwarded-host': 'b.example' },
    ];
    expect(
      await runsOf(
        app,
        requests.map((headers) => ['/', headers]),
      ),
    ).toEqual(['1.1', '2.2', '1.1', '1.3', '1.4', '1.5']);
  });

  it.each<[string, any, any[], number[]]>([
    [
      'the order of keys',
      {},
      ['/r?a=1&b=2', '/r?b=2&a=1', '/r?a=1&a=2', '/r?a=2&a=1'],
      [1, 1, 2, 3],
    ],
    ['case', {}, ['/r/a', '/r/A'], [1, 2]],
    [
      'varyByQuery',
      { varyByQuery: ['page'] },
      ['/r?page=1&x=1', '/r?x=2&page=1', '/r?%70age=2', '/r?page[a]=1', '/r'],
      [1, 1, 2, 3, 4],
    ],
    [
      'a key behind many others',
      { varyByQuery: ['page'] },
      [`/r?${'x&'.repeat(1000)}page=2`, '/r?page=2'],
      [1, 2],
    ],
    ['no query', { varyByQuery: [] }, ['/r?a=1', '/r'], [1, 1]],
    [
      'varyByHeader',
      { varyByHeader: ['X-L'] },
      [['/r', { 'x-l': 'en' }], ['/r', { 'x-l': '' }], '/r', ['/r', { 'x-l': 'en' }]],
      [1, 2, 3, 1],
    ],
    ['varyByRoute', { varyByRoute: [] }, ['/r/1', '/r/2'], [1, 1]],
    [
      'varyByValue',
      { varyByValue: async (request) => request.headers.t },
      [['/r', { t: 'a' }], ['/r', { t: 'b' }], ['/r', { t: 'a' }], '/r', '/r'],
      [1, 2, 1, 3, 4],
    ],
    [
      'when',
      { when: (request) => !request.query.live },
      ['/r?live=1', '/r?live=1', '/r', '/r'],
      [1, 2, 3, 3],
    ],
    ['noStore', { noStore: true }, ['/r', '/r'], [1, 2]],
    ['duration: 0', { duration: 0 }, ['/r', '/r'], [1, 2]],
  ])('%s', async (_, options, requests, expected) => {
    expect(await runsOf(await startRoute(adapter, [OutputCache(options)]), requests)).toEqual(
      expected,
    );
  });

  it('caseSensitivePaths: false', async () => {
    const app = await startRoute(adapter, [OutputCache()], undefined, {
      cache: { outputCache: { caseSensitivePaths: false } },
    });
    expect(await runsOf(app, ['/r/a', '/r/A', '/r/a?q=A', '/r/a?q=a'])).toEqual([1, 1, 2, 3]);
  });

  it('varyByHeader is in Vary on a miss, a hit and a bypass', async () => {
    const app = await startRoute(adapter, [OutputCache({ varyByHeader: ['X-L'] })]);
    for (const headers of [{}, {}, { cookie: 'a=1' }])
      expect((await app.get('/r', headers)).headers.vary).toBe('X-L');
  });

  it("the response's own Vary", async () => {
    const app = await startRoute(
      adapter,
      [OutputCache()],
      ({ run, setHeader }) => (setHeader('Vary', 'X-L'), { run }),
    );
    expect(
      await runsOf(
        app,
        ['en', 'fr', 'en', 'fr'].map((value) => ['/r', { 'x-l': value }]),
      ),
    ).toEqual([1, 2, 1, 2]);
  });

  it.each([
    ['Set-Cookie', 'a=1', 'set-cookie'],
    ['Vary', '*', 'vary-star'],
    ['Cache-Control', 'No-Store', 'no-store'],
    ['Cache-Control', 'max-age=5, private', 'private'],
  ])('nobody, with %s: %s', async (name, value, detail) => {
    const app = await startRoute(
      adapter,
      [OutputCache()],
      ({ run, setHeader }) => (setHeader(name, value), { run }),
    );
    expect((await app.get('/r')).cacheStatus).toBe(
      `nestjs-output-cache; fwd=uri-miss; detail=${detail}`,
    );
    expect(await runsOf(app, ['/r'])).toEqual([2]);
  });

  it('nobody, if the GET has a body', async () => {
    const app = await startRoute(adapter, [OutputCache()]);
    const withBody = await app.send('GET', '/r', { body: 'x', headers: { 'content-length': 1 } });
    expect([withBody.cacheStatus.includes('request-body'), (await app.get('/r')).hit]).toEqual([
      true,
      false,
    ]);
  });

  it('everyRoute covers plain GET routes, and no write or event stream', async () => {
    let run = 0;
    @Controller()
    class Plain {
      @Get('plain') plain() {
        return { run: ++run };
      }
      @Sse('events') events() {
        return of({ data: `${++run}` });
      }
      @Head('head') head() {
        run++;
      }
    }
    @Controller()
    @OutputCache()
    class Cached {
      @Post('write') write() {
        return { run: ++run };
      }
    }
    const app = await startCached(adapter, [Plain, Cached], {
      cache: { outputCache: { everyRoute: true } },
    });
    expect(await runsOf(app, ['/plain', '/plain'])).toEqual([1, 1]);
    for (const expected of [2, 3])
      expect((await app.get('/events')).text).toContain(`data: ${expected}`);
    for (const expected of [4, 5]) {
      expect(await app.send('POST', '/write')).toMatchObject({
        text: `{"run":${expected}}`,
        cacheStatus: expect.stringMatching(/fwd=method/),
      });
    }
    expect([(await app.send('HEAD', '/head')).status, app.logs]).toEqual([200, []]);
  });

  it('@CacheContext lets the handler decide', async () => {
    let run = 0;
    @Controller()
    class Deciding {
      @Get('short') @OutputCache() short(@CacheContext() cache: CacheContext) {
        cache.setDuration('20s');
        cache.addTags('late');
        return { run: ++run };
      }
      @Get('never') @OutputCache() never(@CacheContext() cache: CacheContext) {
        cache.noStore();
        return { run: ++run };
      }
      @Get('plain') plain(@CacheContext() cache: CacheContext) {
        cache.addTags('unused');
        return { run: ++run };
      }
    }
    const app = await startCached(adapter, [Deciding]);
    expect(await runsOf(app, ['/short', '/short', '/never', '/never', '/plain'])).toEqual([
      1, 1, 2, 3, 4,
    ]);
    advance(21);
    expect(await runsOf(app, ['/short', '/short'])).toEqual([5, 5]);
    await app.eviction.evictByTag('late');
    expect(await runsOf(app, ['/short'])).toEqual([6]);
  });

  it('no two different requests', async () => {
    const seen = (request) => ({
      id: request.params.id,
      query: Object.entries(request.query).sort(([a], [b]) => (a < b ? -1 : 1)),
      headers: ['host', 'a', 'b', 't', 'x-api-key'].map((name) => request.headers[name]),
    });
    const options = {
      varyByHeader: ['a', 'b'],
      varyByValue: (request) => request.headers.t,
      authenticated: 'per-user',
    } as const;
    const app = await startRoute(
      adapter,
      [OutputCache(options), UseGuards(userGuard)],
      ({ request }) => seen(request),
    );
    // Few and short, and made of what a key's separators could be, so that near misses abound.
    const text = (...units: string[]) =>
      fc.string({ unit: fc.constantFrom(...units), maxLength: 2 });
    const field = text('1', ':', '-', '1:');
    const pair = fc.tuple(
      text('a', 'b', '%61', '%26'),
      fc.constantFrom('', '=', '=1', '=2', '%3D1'),
    );
    const request = fc.record({
      id: text('1', ':', '%3F', '%2F'),
      query: fc.array(
        pair.map((parts) => parts.join('')),
        { maxLength: 3 },
      ),
      headers: fc.record(
        { t: field, a: field, b: field, 'x-api-key': field.map((key) => `k${key}`) },
        { requiredKeys: ['t'] },
      ),
    });
    const samples = fc.sample(request, { seed: 20261221, numRuns: 30 });
    const crossed = samples.flatMap((one, index) =>
      times(4, (step) => ({
        ...one,
        ...[
          {},
          { query: [...one.query].reverse() },
          { headers: samples[(index + 1) % 30]!.headers },
          { id: samples[(index + 1) % 30]!.id },
        ][step],
      })),
    );
    for (const { id, query, headers } of crossed) {
      const url = `/r/x${id}?${query.join('&')}`;
      const cached = await app.get(url, headers);
      const direct = await app.send('POST', url, { headers });
      expect([url, cached.text]).toEqual([url, direct.text]);
    }
  });
});
