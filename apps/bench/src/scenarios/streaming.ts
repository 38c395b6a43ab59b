import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import type { Child } from '../../../harness/child.js';
import { count, markdownTable, MEGABYTE, megabytes } from '../../../harness/figures.js';
import { LOOPBACK } from '../../../harness/system.js';
import { open } from '../client.js';
import { residentMemory, startSubject } from '../machine.js';
import { row } from '../payloads.js';
import { formatComparison, section, verdict } from '../report.js';
import { interleave, scenario } from '../scenario.js';
import type { StreamServer } from '../subjects/streams.js';

const ROWS = 1_000_000;
const UPLOAD_MEGABYTES = 2048;
const ALLOWED_GROWTH = 64 * MEGABYTE;
const RACERS: StreamServer[] = ['@StreamResponse', "Nest's own NDJSON", 'node:http loop'];

async function start(name: StreamServer): Promise<{ server: Child; url: string }> {
  const server = startSubject('streams');
  return { server, url: `http://${LOOPBACK}:${await server.ask<number>('listen', name)}/rows` };
}

function expectedDigest(length: number, format: 'ndjson' | 'array'): string {
  const [opening, separator, closing] = format === 'array' ? ['[', ',', ']'] : ['', '\n', '\n'];
  const hash = createHash('sha1');
  for (let first = 0; first < length; first += 1000) {
    const batch = Array.from({ length: Math.min(1000, length - first) }, (_, at) =>
      JSON.stringify(row(first + at)),
    );
    hash.update((first === 0 ? opening : separator) + batch.join(separator));
  }
  return hash.update(closing).digest('hex');
}

/** Checks every byte, and gives the rows a second. */
async function download(url: string, length: number, digest: string): Promise<number> {
  const started = performance.now();
  const hash = createHash('sha1');
  for await (const chunk of await open(`${url}?count=${length}`)) hash.update(chunk as Buffer);
  if (hash.digest('hex') !== digest) throw new Error(`${url} sent the wrong rows`);
  return (length * 1000) / (performance.now() - started);
}

/** Sends rows of 1 kB whose id is 1. The server answers with the sum of the ids. */
async function upload(url: string, size: number): Promise<void> {
  const line = `${JSON.stringify({ id: 1, name: 'x'.repeat(1005) })}\n`;
  const megabyte = Buffer.from(line.repeat(1024));
  const headers = { 'Content-Type': 'application/x-ndjson' };
  const outgoing = request(url, { method: 'POST', headers, agent: false });
  const [[response]] = await Promise.all([
    once(outgoing, 'response') as Promise<[IncomingMessage]>,
    pipeline(Array<Buffer>(size).fill(megabyte), outgoing),
  ]);
  const received = await text(response);
  if (received !== String(size * 1024)) throw new Error(`The upload was answered with ${received}`);
}

const speed = scenario(async ({ rounds = 3, scale }) => {
  const length = Math.ceil(ROWS * scale);
  const warmUpLength = Math.ceil(length / 5);
  const digest = expectedDigest(length, 'ndjson');
  const runs = [];
  for (const name of RACERS) {
    const { url } = await start(name);
    await download(url, warmUpLength, expectedDigest(warmUpLength, 'ndjson'));
    runs.push(() => download(url, length, digest));
  }
  const results = await interleave(runs, rounds);
  return formatComparison({
    title: `${count(length)} rows of NDJSON on Express`,
    unit: 'Rows a second',
    samples: new Map(RACERS.map((name, index) => [name, results[index]!])),
    ratios: [
      { of: '@StreamResponse', to: "Nest's own NDJSON", atLeast: 2.3 },
      { of: 'node:http loop', to: "Nest's own NDJSON" },
    ],
  });
});

interface Transfer {
  label: string;
  name: StreamServer;
  run: (url: string) => Promise<unknown>;
}

function downloadFrom(name: StreamServer, length: number): Transfer {
  const format = name === 'an array' ? 'array' : 'ndjson';
  const run = (url: string): Promise<number> =>
    download(url, length, expectedDigest(length, format));
  return { label: `${count(length)} rows from ${name}`, name, run };
}

const memory = scenario(async ({ scale }) => {
  const length = Math.ceil(ROWS * scale);
  const size = Math.ceil(UPLOAD_MEGABYTES * scale);
  const transfers: Transfer[] = [
    downloadFrom('@StreamResponse', length),
    downloadFrom('@StreamResponse', length * 10),
    {
      label: `${count(size)} MB of NDJSON into @BodyStream`,
      name: '@StreamResponse',
      run: (url) => upload(url, size),
    },
    downloadFrom('node:http loop', length * 10),
    downloadFrom('an array', length),
  ];
  const rows = [];
  for (const { label, name, run } of transfers) {
    const { server, url } = await start(name);
    const before = residentMemory(server).now;
    await run(url);
    const growth = residentMemory(server).peak - before;
    await server.stop();
    const judged =
      name !== '@StreamResponse'
        ? ['', '']
        : [`under ${megabytes(ALLOWED_GROWTH)}`, verdict(growth < ALLOWED_GROWTH)];
    rows.push([label, megabytes(growth), ...judged]);
  }
  return section(
    'Peak resident memory of a new process, above what it had before the request',
    markdownTable(['Transfer', 'Growth', 'Target', 'Result'], rows),
  );
});

export const streaming = [speed, memory];
