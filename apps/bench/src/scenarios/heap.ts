import { connect } from 'node:net';
import { count, markdownTable, MEGABYTE, megabytes } from '../../../harness/figures.js';
import type { Memory } from '../../../harness/memory-probe.js';
import { LOOPBACK } from '../../../harness/system.js';
import { open } from '../client.js';
import { startSubject } from '../machine.js';
import { row } from '../payloads.js';
import { section, verdict } from '../report.js';
import { scenario } from '../scenario.js';

const SIZE_LIMIT = 10 * MEGABYTE;
const ALLOWED_GROWTH = 2 * MEGABYTE;
const URLS = 1_000_000;
const STEPS = 5;
const PIPELINE_DEPTH = 100;

/** Requests each URL once and checks its body. Pipelined, or a million would take minutes. */
async function requestItems(port: number, first: number, end: number): Promise<void> {
  const socket = connect(port, LOOPBACK).setEncoding('latin1');
  const chunks = socket[Symbol.asyncIterator]() as AsyncIterator<string, undefined>;
  for (let next = first; next < end; next += PIPELINE_DEPTH) {
    const ids = Array.from({ length: Math.min(PIPELINE_DEPTH, end - next) }, (_, at) => next + at);
    socket.write(
      ids.map((id) => `GET /items/${id} HTTP/1.1\r\nHost: ${LOOPBACK}:${port}\r\n\r\n`).join(''),
    );

    let responses: string[] = [];
    for (let text = ''; responses.length < ids.length || !text.endsWith('}');) {
      const { value } = await chunks.next();
      if (value === undefined) throw new Error('The server closed the connection');
      text += value;
      responses = text.split('HTTP/1.1 ').slice(1);
    }
    for (const [at, response] of responses.entries()) {
      if (response.startsWith('200') && response.endsWith(JSON.stringify(row(next + at)))) continue;
      throw new Error(`/items/${next + at} answered ${response}`);
    }
  }
  socket.destroy();
}

export const heap = [
  scenario(async ({ scale }) => {
    const server = startSubject('distinct-urls');
    const port = await server.ask<number>('listen', SIZE_LIMIT);
    const step = Math.ceil((URLS * scale) / STEPS);
    const retained = [(await server.ask<Memory>('memory')).retained];
    for (let done = 0; done < step * STEPS; done += step) {
      await requestItems(port, done, done + step);
      retained.push((await server.ask<Memory>('memory')).retained);
    }

    const latest = await open(`http://${LOOPBACK}:${port}/items/${step * STEPS - 1}`);
    if (!/; hit\b/.test(String(latest.resume().headers['cache-status']))) {
      throw new Error('The last of the distinct URLs was not stored');
    }
    const growth = retained.at(-1)! - retained[1]!;
    return section(
      `Distinct URLs, each with its own tag, against a store of ${megabytes(SIZE_LIMIT)}`,
      markdownTable(
        ['URLs', 'Heap and buffers after garbage collection'],
        retained.map((bytes, index) => [count(index * step), megabytes(bytes)]),
      ),
      `Growth after the first ${count(step)}: ${megabytes(growth)}. ` +
        `Target, under ${megabytes(ALLOWED_GROWTH)}: ${verdict(growth < ALLOWED_GROWTH)}.`,
    );
  }),
];
