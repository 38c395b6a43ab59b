import { Controller, Get, Post, Query } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import {
  BodyStream,
  RequestSignal,
  StreamResponse,
  StreamingModule,
} from 'nestjs-output-cache/streaming';
import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import type { ClientHttp2Session } from 'node:http2';
import { text } from 'node:stream/consumers';
import { until } from '../support/timing.js';
import { endlessSource } from './streaming-app.js';

describe('streaming over HTTP/2', () => {
  const endless = endlessSource();
  const signals: AbortSignal[] = [];
  const events: unknown[] = [];
  let client: ClientHttp2Session;
  let close: () => Promise<void>;

  @Controller()
  class Rows {
    @Get()
    @StreamResponse()
    *few(@RequestSignal() signal: AbortSignal, @Query('fail') fail?: string) {
      signals.push(signal);
      yield* [1, 2];
      if (fail) throw new Error('late');
    }

    @Get('endless')
    @StreamResponse()
    endless(@RequestSignal() signal: AbortSignal) {
      return endless.rows(signal);
    }

    @Post()
    async upload(@BodyStream({ as: 'lines' }) lines: AsyncIterable<string>) {
      try {
        for await (const line of lines) events.push(line);
        events.push('whole');
      } catch (error) {
        events.push((error as Error).message);
      }
    }
  }

  beforeAll(async () => {
    const metadata = { imports: [StreamingModule], controllers: [Rows] };
    const module = await Test.createTestingModule(metadata).compile();
    const app = module.createNestApplication(new FastifyAdapter({ http2: true }), {
      logger: false,
    });
    await app.listen(0, '127.0.0.1');
    client = connect(await app.getUrl());
    close = () => app.close();
  });

  afterAll(() => {
    client.destroy();
    return close();
  });

  it('ends a whole response, and resets a failed one', async () => {
    expect(await text(client.request({ ':path': '/' }))).toBe('[1,2]');
    await expect(text(client.request({ ':path': '/?fail=1' }))).rejects.toThrow('INTERNAL_ERROR');
    expect(signals[0]?.aborted).toBe(false);
  });

  it('pauses for a slow reader, and stops when the stream is cancelled', async () => {
    const stream = client.request({ ':path': '/endless' });
    await once(stream, 'response');
    await endless.paused();
    stream.close(constants.NGHTTP2_CANCEL);
    await until(() => endless.state.released);
    expect(endless.state.signal?.aborted).toBe(true);
  });

  it('tells a whole upload from a cancelled one', async () => {
    const head = { ':method': 'POST', ':path': '/', 'content-type': 'text/plain' };
    await text(client.request(head).end('a'));
    const cancel = new AbortController();
    client
      .request(head, { signal: cancel.signal })
      .on('error', () => undefined)
      .write('b\nc');
    await until(() => events.includes('b'));
    cancel.abort();
    await until(() => events.length > 3);
    expect(events).toEqual(['a', 'whole', 'b', 'The upload was cut short']);
  });
});
