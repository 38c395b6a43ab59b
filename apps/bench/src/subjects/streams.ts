import { Controller, Get, Post, Query } from '@nestjs/common';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { ServerResponse } from 'node:http';
import { BodyStream, StreamingModule, StreamResponse } from 'nestjs-output-cache/streaming';
import { answer } from '../../../harness/answer.js';
import { row } from '../payloads.js';
import type { Row } from '../payloads.js';
import { listenWithNest, listenWithNode } from './listen.js';
import { createApp } from './nest.js';

const WRITE_SIZE = 64 * 1024;

// eslint-disable-next-line @typescript-eslint/require-await -- it stands for a database cursor
async function* rows(length: number): AsyncGenerator<Row> {
  for (let id = 0; id < length; id++) yield row(id);
}

@Controller()
class DecoratedController {
  @Get('rows')
  @StreamResponse({ formats: ['ndjson'] })
  download(@Query('count') length: string): AsyncIterable<Row> {
    return rows(Number(length));
  }

  @Post('rows')
  async upload(
    @BodyStream({ as: 'ndjson', limit: '100gb' }) body: AsyncIterable<Row>,
  ): Promise<number> {
    let received = 0;
    for await (const { id } of body) received += id;
    return received;
  }
}

@Controller()
class NativeController {
  @Get('rows')
  download(@Query('count') length: string): AsyncIterable<Row> {
    return rows(Number(length));
  }
}

@Controller()
class ArrayController {
  @Get('rows')
  download(@Query('count') length: string): Row[] {
    return Array.from({ length: Number(length) }, (_, id) => row(id));
  }
}

async function writeByHand(length: number, response: ServerResponse): Promise<void> {
  let pending = '';
  for await (const item of rows(length)) {
    pending += `${JSON.stringify(item)}\n`;
    if (pending.length < WRITE_SIZE) continue;
    if (!response.write(pending)) await once(response, 'drain');
    pending = '';
  }
  response.end(pending);
}

const onExpress = (metadata: Parameters<typeof createApp>[1]) => async (): Promise<number> =>
  listenWithNest(await createApp('express', metadata));

const SERVERS = {
  '@StreamResponse': onExpress({ imports: [StreamingModule], controllers: [DecoratedController] }),
  "Nest's own NDJSON": onExpress({ controllers: [NativeController] }),
  'an array': onExpress({ controllers: [ArrayController] }),
  'node:http loop': () =>
    listenWithNode(
      createServer(
        (request, response) => void writeByHand(Number(request.url!.split('=')[1]), response),
      ),
    ),
};

export type StreamServer = keyof typeof SERVERS;

answer('listen', (name: StreamServer) => SERVERS[name]());
