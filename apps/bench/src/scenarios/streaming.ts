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

const UPLOADS = {
  'application/x-ndjson': {
    head: '',
    line: `${JSON.stringify({ id: 1, name: 'x'.repeat(1005) })}\n`,
  },
  'text/csv': {
    head: 'id,name,category,priceCents,stock,description\r\n',
    line: `1,Linen shelf,shelf,16338,62,"${'A shelf in linen, 22 cm tall.'.padEnd(95, ' tall')}"\r\n`,
  },
};

/** Sends `size` megabytes of rows whose id is 1, and gives the megabytes a second. */
async function upload(url: string, size: number, type: keyof typeof UPLOADS): Promise<number> {
  const { head, line } = UPLOADS[type];
  const rowsInMegabyte = Math.round(MEGABYTE / line.length);
  const megabyte = Buffer.from(line.repeat(rowsInMegabyte));
  const started = performance.now();
  const outgoing = request(url, {
    method: 'POST',
    headers: { 'Content-Type': type },
    agent: false,
  });
  const [[response]] = await Promise.all([
    once(outgoing, 'response') as Promise<[IncomingMessage]>,
    pipeline([Buffer.from(head), ...Array<Buffer>(size).fill(megabyte)], outgoing),
  ]);
  const received = await text(response);
  if (received !== String(size * rowsInMegabyte))
    throw new Error(`The upload was answered with ${received}`);
  return (size * 1000) / (performance.now() - started);
}

const csvSpeed = scenario(async ({ rounds = 5, scale }) => {
  const size = Math.ceil(100 * scale);
  const paths = { '@BodyStream': 'csv', 'csv-parse alone': 'bare' };
  const runs = [];
  for (const path of Object.values(paths)) {
    const url = `${(await start('@StreamResponse')).url}/${path}`;
    await upload(url, Math.ceil(size / 10), 'text/csv');
    runs.push(() => upload(url, size, 'text/csv'));
  }
  const results = await interleave(runs, rounds);
  return formatComparison({
    title: `${count(size)} MB of CSV uploaded, in rows of 128 bytes`,
    unit: 'Megabytes a second',
    samples: new Map(Object.keys(paths).map((label, index) => [label, results[index]!])),
    ratios: [{ of: '@BodyStream', to: 'csv-parse alone', atLeast: 0.8 }],
  });
});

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
      run: (url) => upload(url, size, 'application/x-ndjson'),
    },
    {
      label: `${count(size / 2)} MB of CSV into @BodyStream`,
      name: '@StreamResponse',
      run: (url) => upload(`${url}/csv`, Math.ceil(size / 2), 'text/csv'),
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

export const streaming = [speed, csvSpeed, memory];
