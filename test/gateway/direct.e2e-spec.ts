import { Controller, Get, Post, Req } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import fc from 'fast-check';
import { CacheModule, OutputCache, ResponseCache } from 'nestjs-output-cache';
import { CacheStatsService, ObservabilityModule } from 'nestjs-output-cache/observability';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect } from 'node:net';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { adapters } from '../support/app.js';
import type { Adapter } from '../support/app.js';
import { startCached } from '../support/routes.js';
import { until } from '../support/timing.js';

@Controller()
class Pages {
  private runs = 0;

  @Get('small') @OutputCache({ gateway: true, tags: ['small'] }) small() {
    return `small ${++this.runs}`;
  }
  @Get('large') @ResponseCache({ duration: 600 }) large() {
    return 'large '.repeat(20_000);
  }
  @Get('plain') plain(@Req() request) {
    return `plain ${request.headers['x-note']}`;
  }
  @Get('slow') async slow() {
    await sleep(1500);
    return 'slow';
  }
  @Post('plain') post() {
    return 'posted';
  }
}

const request = (line: string, ...headers: string[]) =>
  [`${line} HTTP/1.1`, 'Host: a', ...headers, '', ''].join('\r\n');
const SMALL = request('GET /small');

/** Counts the request objects that Node makes. */
let requestObjects = 0;
const count = () => requestObjects++;
beforeAll(() => subscribe('http.server.request.start', count));
afterAll(() => unsubscribe('http.server.request.start', count));

async function start(adapter: Adapter, direct: boolean, imports: any[] = []) {
  const app = await startCached(adapter, [Pages], { cache: { gateway: { direct } }, imports });
  for (const path of ['/small', '/large']) await app.get(path, { host: 'a' });
  const server = app.nest.getHttpServer();

  async function open() {
    const accepted = once(server, 'connection');
    const client = connect(app.port, '127.0.0.1').setNoDelay().setEncoding('latin1');
    const [peer] = (await accepted) as [Socket];
    const closed = new Promise((resolve) => client.on('close', resolve));
    let [received, sent] = ['', 0];
    client.on('error', () => undefined).on('data', (text) => (received += String(text)));
    /** Waits until the server has read the bytes, and the client all that it has to say. */
    async function send(bytes: string) {
      client.write(bytes, 'latin1');
      sent += bytes.length;
      const isIdle = () =>
        peer.bytesRead === sent &&
        !(peer as any)._httpMessage &&
        received.length === peer.bytesWritten;
      while (!client.destroyed && !isIdle()) await sleep(1);
      return received;
    }
    return { client, peer, closed, send };
  }
  return { ...app, server, open };
}

const MESSAGES = [
  ...Array<string>(8).fill(SMALL),
  request('GET /large'),
  request('GET /plain', 'X-Note: one'),
  request('HEAD /small'),
  request('GET /small', 'Authorization: secret'),
  request('GET /small', 'X-Note: 1', 'X-Note: 2'),
  request('GET /small', 'Cookie: ', 'Cookie: sid=1'),
  request('GET /small', 'If-None-Match: *'),
  request('GET /small', 'Range: bytes=0-2'),
  request('GET /small', 'Expect: nothing'),
  request('GET /small', 'Connection: close'),
  request('GET /small', 'Connection: upgrade', 'Upgrade: other'),
  request('GET /small', ...Array.from({ length: 40 }, (_, at) => `X-${at}: a`)),
  `${request('GET /plain', `Content-Length: ${SMALL.length}`, 'Content-Type: text/plain')}${SMALL}`,
  `${request('GET /small', 'Transfer-Encoding: chunked', 'Content-Type: text/plain')}1\r\na\r\n0\r\n\r\n`,
  `${request('POST /plain', 'Content-Length: 2', 'Content-Type: application/json')}{}`,
  request('GET /small', 'Content-Length: 1', 'Transfer-Encoding: chunked'),
  request('GET /small', 'No colon'),
  'GET /small HTTP/1.1\r\n\r\n',
  'GET /small HTTP/1.0\r\nHost: a\r\n\r\n',
  '\r\n',
  '\0\xff',
];

/** Messages, each of which is cut at a share of its length or joined to the next. */
const conversations = fc
  .array(
    fc.tuple(
      fc.constantFrom(...MESSAGES),
      fc.nat(100),
      fc.constantFrom('whole', 'whole', 'cut', 'joined'),
    ),
    { minLength: 1, maxLength: 8 },
  )
  .map((messages) => {
    const pieces = [''];
    for (const [text, share, how] of messages) {
      const at = how === 'cut' ? Math.floor((text.length * share) / 100) : text.length;
      pieces[pieces.length - 1] += text.slice(0, at);
      if (how !== 'joined') pieces.push(text.slice(at));
    }
    return pieces.filter(Boolean);
  });

const timeless = (text: string) =>
  text
    .replace(/^(date|age): .*/gim, '$1')
    .replace(/small \d+/g, 'small')
    .replace(/^(etag|content-length): .*(?=[^]*?\r\n\r\nsmall)/gim, '$1');

describe.each(adapters)('gateway.direct on %s', (adapter) => {
  it('answers any bytes as the ordinary path does', async () => {
    const apps = [await start(adapter, false), await start(adapter, true)];
    let spared = 0;
    const property = fc.asyncProperty(conversations, async (pieces) => {
      const answers = [];
      for (const app of apps) {
        const { client, send, closed } = await app.open();
        const before = requestObjects;
        for (const piece of pieces) await send(piece);
        spared += (app === apps[0] ? 1 : -1) * (requestObjects - before);
        client.end();
        await closed;
        answers.push(timeless(await send('')));
      }
      expect(answers[1]).toBe(answers[0]);
    });
    await fc.assert(property, { seed: 11, numRuns: 200 });
    expect(spared).toBeGreaterThan(30);
  }, 90_000);

  it('stops reading from a client that never reads', async () => {
    const { client, peer } = await (await start(adapter, true)).open();
    client.pause();
    for (let sent = 0; sent < 400; sent++) {
      client.write(request('GET /large'));
      await sleep(1);
    }
    expect(peer.bytesRead).toBeLessThan(300 * request('GET /large').length);
    expect(peer.writableLength).toBeLessThan(500_000);
    client.destroy();
  });

  it('counts its hits, and obeys an eviction', async () => {
    const app = await start(adapter, true, [ObservabilityModule]);
    const { send } = await app.open();
    const before = requestObjects;
    expect(await send(SMALL)).toMatch(/detail=gateway[^]*small 1$/);
    expect(requestObjects).toBe(before);
    expect(app.nest.get(CacheStatsService).routes()).toContainEqual(
      expect.objectContaining({ layer: 'gateway', route: 'GET /small', hits: 1 }),
    );
    await app.eviction.evictByTag('small');
    expect(await send(SMALL)).toMatch(/small 2$/);
  });

  it('closes an idle connection, and not a busy one', async () => {
    const app = await start(adapter, true);
    app.server.keepAliveTimeout = 1;
    const [idle, busy] = [await app.open(), await app.open()];
    for (const { send } of [idle, busy]) await send(SMALL);
    expect(await busy.send(request('GET /slow'))).toMatch(/slow$/);
    await idle.closed;
  });

  it('keeps to maxRequestsPerSocket', async () => {
    const app = await start(adapter, true);
    app.server.maxRequestsPerSocket = 2;
    const { send } = await app.open();
    expect(await send(SMALL)).not.toMatch(/connection: close/i);
    expect(await send(SMALL)).toMatch(/connection: close/i);
  });

  it('lets the application close', async () => {
    const app = await start(adapter, true);
    const { send, client } = await app.open();
    await send(SMALL);
    await app.nest.close();
    await until(() => client.destroyed);
    expect(app.logs).toEqual([]);
  });

  it('stores a gateway: true response once', async () => {
    const app = await startCached(adapter, [Pages], {
      cache: { gateway: true },
      imports: [ObservabilityModule],
    });
    await app.get('/small');
    expect((await app.get('/small')).cacheStatus).toContain('detail=gateway');
    expect((await app.nest.get(CacheStatsService).store()).entries).toBe(1);
  });
});

it('turns itself off, with one line, on a server that it does not know', async () => {
  const warn = jest.fn();
  const logger = { warn, log() {}, error() {} };
  const imports = [CacheModule.forRoot({ gateway: { direct: true } })];
  const module = await Test.createTestingModule({ imports }).setLogger(logger).compile();
  const app = await module
    .createNestApplication(new FastifyAdapter({ http2: true }), { logger })
    .init();
  await app.close();
  expect(warn.mock.calls).toEqual([[expect.stringContaining('"direct" is off'), 'Gateway']]);
});
