import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { count, median } from '../../harness/figures.js';
import { startRedis } from '../../harness/redis.js';
import { findProgram, LOOPBACK } from '../../harness/system.js';
import { open } from './client.js';
import { startSubject } from './machine.js';
import { PAYLOADS } from './payloads.js';
import type { Size } from './payloads.js';
import { startProxy } from './proxies.js';
import type { Proxy } from './proxies.js';
import { formatComparison } from './report.js';
import type { Comparison, Ratio } from './report.js';
import { interleave, scenario } from './scenario.js';
import type { Scenario, Settings } from './scenario.js';
import type { Counters, ServerOptions } from './subjects/server-options.js';
import { wrk } from './wrk.js';

const WARM_UP_SECONDS = 3;
const ROUNDS = 9;
/** Two processes with the same code can differ by a tenth, for as long as they live. */
const PROCESSES_IN_CLOSE_RACE = 4;
/** V8 would shrink the heap of a server that waits for its turn. A busy one grows it to this. */
const BUSY_HEAP = ['--no-memory-reducer', '--min-semi-space-size=16'];

export interface Contender extends Omit<ServerOptions, 'redisUrl'> {
  label: string;
  /** Stands in front of the server and is what gets measured. */
  proxy?: Proxy;
  /** What the `Cache-Status` of a warm response must match. */
  cacheStatus?: RegExp;
}

export interface Race {
  title: string;
  /** On a cached route the handler must never run during a measurement; on a plain one, always. */
  route: 'cached' | 'plain';
  size: Size;
  gzip?: boolean;
  /** For differences of a few percent: see `sideBySide`. */
  close?: boolean;
  contenders: Contender[];
  ratios: Ratio[];
}

interface Sample {
  requests: number;
  seconds: number;
  cpuSeconds: number;
}

type Results = Pick<Comparison, 'unit' | 'extra'> & { figures: number[][] };

/** Checks a response, and gives the length of its body on the wire. */
async function checkResponse(
  url: string,
  headers: Record<string, string>,
  race: Race,
  cacheStatus?: RegExp,
): Promise<number> {
  const response = await open(url, headers);
  const wire = await buffer(response);
  const body = race.gzip ? gunzipSync(wire) : wire;
  if (body.toString() !== JSON.stringify(PAYLOADS[race.size])) throw new Error('wrong body');
  const given = String(response.headers['cache-status']);
  if (cacheStatus && !cacheStatus.test(given)) throw new Error(`Cache-Status is ${given}`);
  return wire.length;
}

async function prepare(
  race: Race,
  contender: Contender,
  seconds: number,
): Promise<() => Promise<Sample>> {
  const { label, proxy, cacheStatus, ...options } = contender;
  const redisUrl = options.redis ? (await startRedis()).url : undefined;
  const server = startSubject('server', BUSY_HEAP);
  const serverPort = await server.ask<number>('listen', { ...options, redisUrl });
  const port = proxy ? await startProxy(proxy, serverPort) : serverPort;
  const url = `http://${LOOPBACK}:${port}/${race.route}/${race.size}`;
  const headers: Record<string, string> = race.gzip ? { 'Accept-Encoding': 'gzip' } : {};

  const measure = async (): Promise<Sample> => {
    const bodyLength = await checkResponse(url, headers, race, cacheStatus);
    const before = await server.ask<Counters>('counters');
    const load = await wrk(url, headers, seconds);
    // This request queues behind those that wrk abandoned, so the next contender has the core.
    await checkResponse(url, headers, race, cacheStatus);
    const after = await server.ask<Counters>('counters');

    const runs = after.handlerRuns - before.handlerRuns;
    if (load.errors > 0 || load.requests === 0) throw new Error(`${load.errors} requests failed`);
    if (load.bytes < load.requests * bodyLength) throw new Error('responses were too short');
    if (race.route === 'cached' ? runs > 0 : runs < load.requests) {
      throw new Error(`the handler ran ${runs} times in ${load.requests} requests`);
    }
    const cpuSeconds = after.cpuSeconds - before.cpuSeconds;
    // The server has also worked for the requests that wrk abandoned.
    const requests = race.close ? Math.max(runs, load.requests) : load.requests;
    return { requests, seconds: load.seconds, cpuSeconds };
  };

  await checkResponse(url, headers, race);
  await wrk(url, headers, WARM_UP_SECONDS);
  return () =>
    measure().catch((error: Error) => {
      throw new Error(`${race.title}, ${label}: ${error.message}`);
    });
}

async function inTurn(race: Race, { rounds = ROUNDS, seconds }: Settings): Promise<Results> {
  const runs = [];
  for (const contender of race.contenders) runs.push(await prepare(race, contender, seconds));
  const results = await interleave(runs, rounds);
  // Well below 100%, something other than the server is the limit.
  const busy = (samples: Sample[]): string =>
    `${count(100 * median(samples.map((each) => Math.min(each.cpuSeconds / each.seconds, 1))))}%`;
  return {
    unit: 'Requests a second',
    figures: results.map((samples) => samples.map((each) => each.requests / each.seconds)),
    extra: {
      head: 'Server CPU',
      cells: race.contenders.map(({ proxy }, index) => (proxy ? '' : busy(results[index]!))),
    },
  };
}

/**
 * A machine's speed drifts by more than a few percent from one second to the next. So all servers
 * share the core at once, and each is judged by what it does with the time that it gets.
 */
async function sideBySide(race: Race, { rounds = ROUNDS, seconds }: Settings): Promise<Results> {
  const teams = race.contenders.map((): (() => Promise<Sample>)[] => []);
  for (let copy = 0; copy < PROCESSES_IN_CLOSE_RACE; copy++) {
    // Older processes tend to be slower, so the order of starting reverses too.
    const entries = [...race.contenders.entries()];
    for (const [index, contender] of copy % 2 ? entries.toReversed() : entries)
      teams[index]!.push(await prepare(race, contender, 3 * seconds));
  }
  const figures = teams.map((): number[] => []);
  const runAll = (): Promise<Sample[][]> =>
    Promise.all(teams.map((runs) => Promise.all(runs.map((run) => run()))));
  await runAll();
  for (let round = 0; round < rounds; round++) {
    const results = await runAll();
    for (const [index, samples] of results.entries()) {
      const total = (field: keyof Sample): number =>
        samples.reduce((sum, each) => sum + each[field], 0);
      figures[index]!.push(total('requests') / total('cpuSeconds'));
    }
  }
  return { unit: 'Requests a CPU second', figures };
}

export const throughput = (race: Race): Scenario =>
  scenario(async (settings) => {
    const contenders = race.contenders.filter(({ proxy }) => !proxy || findProgram(proxy));
    const measure = race.close ? sideBySide : inTurn;
    const { figures, ...columns } = await measure({ ...race, contenders }, settings);
    return formatComparison({
      ...columns,
      title: `${race.title} (${count(JSON.stringify(PAYLOADS[race.size]).length)} bytes of JSON)`,
      samples: new Map(contenders.map(({ label }, index) => [label, figures[index]!])),
      ratios: race.ratios,
    });
  });
