import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Header,
  Post,
  Put,
  QueryMethod,
  Req,
  UseInterceptors,
  Version,
  VersioningType,
} from '@nestjs/common';
import session from 'express-session';
import {
  CacheContext,
  EvictCache,
  HttpCacheValidation,
  OutputCache,
  ResponseCache,
} from 'nestjs-output-cache';
import { BodyStream, StreamResponse } from 'nestjs-output-cache/streaming';
import { map } from 'rxjs';
import { CSV, streamFrom } from '../streaming/streaming-app.js';
import { adapters } from '../support/app.js';
import { startCached, startRoute, userGuard } from '../support/routes.js';
import { latch, until } from '../support/timing.js';

describe.each(adapters)('ordinary applications on %s', (adapter) => {
  it('streams under media-type versioning', async () => {
    const app = await streamFrom(adapter, () => [1], {
      above: [Version('2')],
      setup: (nest) => nest.enableVersioning({ type: VersioningType.MEDIA_TYPE, key: 'v=' }),
    });
    expect((await app.get('/', { accept: 'application/json;v=2' })).text).toBe('[1]');
  });

  it('gives a cached download the name that the miss had', async () => {
    @Controller()
    class Report {
      @Get()
      @OutputCache()
      @StreamResponse({ filename: 'März' })
      rows() {
        return [1];
      }
    }
    const app = await startCached(adapter, [Report]);
    const [miss, hit] = [await app.get('/'), await app.get('/')];
    expect(hit.hit).toBe(true);
    expect(miss.headers['content-disposition']).toContain("UTF-8''M%C3%A4rz.json");
    expect(hit.headers['content-disposition']).toBe(miss.headers['content-disposition']);
  });

  it('takes QUERY for safe', async () => {
    @Controller()
    @EvictCache({ tags: ['all'] })
    @HttpCacheValidation({ required: true })
    class Search {
      @Get()
      @ResponseCache({ duration: 60, tags: ['all'] })
      list() {
        return [];
      }
      @QueryMethod()
      search() {
        return [];
      }
    }
    const app = await startCached(adapter, [Search], { cache: { gateway: true } });
    await app.get('/');
    expect((await app.send('QUERY', '/', { json: {} })).status).toBe(200);
    expect((await app.get('/')).hit).toBe(true);
  });

  it('lets two QUERY requests for one path run at once', async () => {
    let arrivals = 0;
    @Controller()
    @HttpCacheValidation()
    class Search {
      @QueryMethod()
      async search() {
        arrivals++;
        await until(() => arrivals === 2);
      }
    }
    const app = await startCached(adapter, [Search]);
    const replies = await Promise.all([1, 2].map(() => app.send('QUERY', '/', { json: {} })));
    expect(replies.map(({ status }) => status)).toEqual([200, 200]);
  });

  it('makes a per-user response private although its handler gives it a lifetime', async () => {
    const decorators = [
      OutputCache({ authenticated: 'per-user' }),
      Header('Cache-Control', 'max-age=60'),
    ];
    const app = await startRoute(adapter, decorators, undefined, {
      setup: (nest) => nest.useGlobalGuards(userGuard),
    });
    for (const hit of [false, true])
      expect(await app.get('/r', { cookie: 'sid=ann' })).toMatchObject({
        hit,
        headers: { 'cache-control': 'private, max-age=60' },
      });
  });

  it("finds the user in Passport's { userId, username }", async () => {
    const canActivate = (context) => {
      const request = context.getArgByIndex(0);
      return Boolean((request.user = { userId: request.headers['x-id'], username: 'same' }));
    };
    const app = await startRoute(adapter, [OutputCache({ authenticated: 'per-user' })], undefined, {
      setup: (nest) => nest.useGlobalGuards({ canActivate }),
    });
    const runs = [];
    for (const id of '1212') runs.push((await app.get('/r', { 'x-id': id })).json().run);
    expect(runs).toEqual([1, 2, 1, 2]);
  });

  it('makes a response private when middleware starts a session', async () => {
    const app = await startRoute(adapter, [ResponseCache({ duration: 600 })], undefined, {
      setup: (nest) => nest.use(session({ secret: 's', resave: false, saveUninitialized: true })),
    });
    const { headers } = await app.get('/r');
    expect(headers['set-cookie']).toHaveLength(1);
    expect(headers['cache-control']).toBe('private, max-age=600');
  });

  describe('@EvictCache', () => {
    const needsProduct = {
      transform(body) {
        if (!body.product) throw new BadRequestException();
        return body;
      },
    };
    @Controller()
    class Products {
      @Get()
      @OutputCache({ tags: ['product:7'] })
      read() {
        return 'product';
      }
      @Post('context')
      @EvictCache({ tags: ['other'] })
      byContext(@CacheContext() cache: CacheContext) {
        cache.addTags('product:7');
      }
      @Post('result')
      @EvictCache({ tags: (_request, result) => [`product:${String(result.id)}`] })
      byResult() {
        return { id: 7 };
      }
      @Post('body')
      @EvictCache({ tags: (request: any) => [`product:${request.body.product.id}`] })
      byBody(@Body(needsProduct) _body) {}
      @Post('unwrapped-result')
      @UseInterceptors({
        intercept: (_context, next) => next.handle().pipe(map((data) => ({ data }))),
      })
      @EvictCache({ tags: (_request, result) => [`product:${String(result.id)}`] })
      underEnvelope() {
        return { id: 7 };
      }
      @Post('lower-decorator')
      @EvictCache({ tags: ['other'] })
      @EvictCache({ tags: ['product:7'] })
      twice() {}
      @Post('sound-part-of-a-list')
      @EvictCache({ tags: (request: any) => ['product:7', request.body.category] })
      withGap() {}
      @Post('async')
      @EvictCache({ tags: (() => Promise.reject(new Error('late'))) as never })
      byPromise() {}
    }

    it.each([
      'context',
      'result',
      'body',
      'unwrapped-result',
      'lower-decorator',
      'sound-part-of-a-list',
    ])('takes tags from the %s', async (source) => {
      const app = await startCached(adapter, [Products]);
      await app.get('/');
      await app.send('POST', `/${source}`, { json: { product: { id: 7 } } });
      expect((await app.get('/')).hit).toBe(false);
    });

    it('logs a function that is async, and outlives its rejection', async () => {
      const app = await startCached(adapter, [Products]);
      expect((await app.send('POST', '/async')).status).toBe(201);
      expect(app.logs.join()).toContain('a function that returns');
    });

    it('leaves a malformed body to the pipe', async () => {
      const app = await startCached(adapter, [Products]);
      expect((await app.send('POST', '/body', { json: {} })).status).toBe(400);
    });
  });

  it('lets two users write at once where `resource` tells them apart', async () => {
    const [entered, slow] = [latch(), latch()];
    @Controller('settings')
    @HttpCacheValidation({ resource: (request: any) => `settings:${request.user.id}` })
    class Settings {
      @Get()
      read() {}
      @Put()
      write(@Req() { user }) {
        if (user.id === 'ann') return (entered.open(), slow.opened);
      }
    }
    const setup = (nest) => nest.useGlobalGuards(userGuard);
    const app = await startCached(adapter, [Settings], { setup });
    const put = (name) => app.send('PUT', '/settings', { headers: { 'x-sso': name } });
    const first = put('ann');
    await entered.opened;
    expect((await put('bob')).status).toBe(200);
    slow.open();
    expect((await first).status).toBe(200);
  });

  it('says once why a body with the time in it satisfies no If-Match', async () => {
    const intercept = (_, next) => next.handle().pipe(map((data) => ({ data, at: Date.now() })));
    const app = await startRoute(adapter, [HttpCacheValidation()], undefined, {
      setup: (nest) => nest.useGlobalInterceptors({ intercept }),
    });
    const headers = { 'if-match': (await app.get('/r')).headers.etag };
    for (const _ of 'ab') expect((await app.send('PUT', '/r', { headers })).status).toBe(412);
    expect(app.logs).toEqual([expect.stringMatching(/different bodies.*validator/)]);
  });

  it('writes decimals and nested fields to CSV', async () => {
    const rows = () => [{ sum: '-4.50', note: '-4+cmd', buyer: { city: 'Ghent' } }];
    const options = { csv: { columns: ['sum', 'note', 'buyer.city'] } };
    expect((await (await streamFrom(adapter, rows, { options })).get('/', CSV)).text).toBe(
      "sum,note,buyer.city\r\n-4.50,'-4+cmd,Ghent\r\n",
    );
  });

  it.each([
    [undefined, 400, /line 2.*would be rounded/],
    ['bigint', 201, /^number 1,bigint 7000000000000000123$/],
    ['string', 201, /^number 1,string 7000000000000000123$/],
  ] as const)('with bigIntegers: %s, rounds no integer', async (bigIntegers, status, text) => {
    @Controller()
    class Import {
      @Post()
      async read(@BodyStream({ as: 'ndjson', bigIntegers }) rows) {
        const seen = [];
        for await (const { id } of rows) seen.push(`${typeof id} ${id}`);
        return seen.join();
      }
    }
    const app = await startCached(adapter, [Import]);
    const headers = { 'content-type': 'application/x-ndjson' };
    const body = '{"id":1}\n{"id":7000000000000000123}';
    const reply = await app.send('POST', '/', { headers, body });
    expect(reply).toMatchObject({ status, text: expect.stringMatching(text) });
  });
});
