import { Controller, Get, Header, UseGuards } from '@nestjs/common';
import { CacheContext, OutputCache, ResponseCache } from 'nestjs-output-cache';
import { adapters } from '../support/app.js';
import { latch } from '../support/timing.js';
import { fromGateway, startGateway, startOrigin } from './gateway-app.js';

const doorman = { canActivate: (context) => !context.getArgByIndex(0).headers['x-refuse'] };

@Controller()
class Routes {
  @Get('headers') @ResponseCache({ duration: 60 }) headers() {
    return 'body';
  }
  @Get('output') @OutputCache({ gateway: true }) output() {
    return 'body';
  }
  @Get('declared') @Header('Cache-Control', 'max-age=60') declared() {
    return 'body';
  }
  @Get('draft') @OutputCache({ gateway: true }) @ResponseCache({ duration: 60 }) draft(
    @CacheContext() cache,
  ) {
    cache.noStore();
    return 'draft';
  }
}

@Controller('split')
@UseGuards(doorman)
class Disagreeing {
  @Get('a') @OutputCache({ gateway: false }) @ResponseCache({ duration: 60, gateway: true }) a() {
    return 'body';
  }
  @Get('b') @OutputCache({ gateway: true }) @ResponseCache({ duration: 60, gateway: false }) b() {
    return 'body';
  }
}

describe.each(adapters)('what the gateway leaves alone on %s', (adapter) => {
  const controllers = [Routes, Disagreeing];

  it.each(['/headers', '/output', '/declared'])(
    '%s, once middleware says private',
    async (path) => {
      const office = (request, response, next) => {
        if (request.headers['x-refuse']) return response.writeHead(403).end();
        response.setHeader('cache-control', 'private');
        next();
      };
      const app = await startGateway(adapter, { controllers, setup: (nest) => nest.use(office) });
      for (let turn = 0; turn < 3; turn++) expect((await app.get(path)).status).toBe(200);
      expect((await app.get(path, { 'x-refuse': '1' })).status).toBe(403);
    },
  );

  it.each(['/split/a', '/split/b'])('%s, where one decorator says gateway: false', async (path) => {
    const app = await startGateway(adapter, { controllers });
    for (let turn = 0; turn < 3; turn++) expect((await app.get(path)).status).toBe(200);
    expect((await app.get(path, { 'x-refuse': '1' })).status).toBe(403);
  });

  it('a response whose handler calls noStore', async () => {
    const app = await startGateway(adapter, { controllers });
    await app.get('/draft');
    expect((await app.get('/draft')).cacheStatus).toMatch(/detail=no-store/);
  });

  it('every request, once the application closes', async () => {
    const [closing, mayClose] = [latch(), latch()];
    const slow = { beforeApplicationShutdown: () => (closing.open(), mayClose.opened) };
    const providers = [{ provide: 'slow', useValue: slow }];
    const app = await startGateway(adapter, { controllers, providers });
    await app.get('/headers');
    expect(fromGateway(await app.get('/headers'))).toBe(true);
    const closed = app.close();
    await closing.opened;
    expect(fromGateway(await app.get('/headers'))).toBe(false);
    mayClose.open();
    await closed;
  });

  it('every request, with one warning, if credentials.test throws', async () => {
    const test = (request) => request.cookies.session;
    const app = await startOrigin(adapter, () => ({}), { credentials: { test } });
    await app.get('/a');
    expect((await app.get('/a')).text).toBe('run 2');
    expect(app.logs).toEqual([expect.stringMatching(/credentials.test threw/)]);
  });
});

it("sees a user that a Fastify hook sets outside Nest's routes", async () => {
  const setup = (nest) => {
    const fastify = nest.getHttpAdapter().getInstance();
    fastify.addHook('onRequest', async (request, reply) => {
      request.user = request.headers['x-token'];
      if (!request.user) await reply.code(401).send();
    });
    fastify.get('/plain', (_, reply) => reply.header('cache-control', 'max-age=60').send('secret'));
  };
  const app = await startGateway('fastify', { setup });
  expect((await app.get('/plain', { 'x-token': 'ada' })).cacheStatus).toMatch(/credentials/);
  expect((await app.get('/plain')).status).toBe(401);
});
