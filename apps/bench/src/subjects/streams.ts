import { Controller, Get, Post, Query, Req } from '@nestjs/common';
import { parse } from 'csv-parse';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { IncomingMessage, ServerResponse } from 'node:http';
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

type Cells = Record<string, string>;

async function sumOfIds(table: AsyncIterable<Cells>): Promise<number> {
  let sum = 0;
  for await (const { id } of table) sum += Number(id);
  return sum;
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

  @Post('rows/csv')
  table(@BodyStream({ as: 'rows', limit: '100gb' }) body: AsyncIterable<Cells>): Promise<number> {
    return sumOfIds(body);
  }

  @Post('rows/bare')
  bareTable(@Req() request: IncomingMessage): Promise<number> {
    return sumOfIds(request.pipe(parse({ columns: true })));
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
