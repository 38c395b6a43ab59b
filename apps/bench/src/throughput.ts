import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { count, median } from '../../harness/figures.js';
import { startRedis } from '../../harness/redis.js';
import { findProgram, LOOPBACK } from '../../harness/system.js';
import { open } from './client.js';
import { cpuSecondsOf, startSubject } from './machine.js';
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
import type { Pattern } from './wrk.js';

const WARM_UP_SECONDS = 5;
const ROUNDS = 9;
const UNIT = 'Requests a CPU second';
/** Two processes with the same code can differ by a tenth, for as long as they live. */
const PROCESSES_IN_CLOSE_RACE = 2;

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
  route: 'cached' | 'plain' | 'items';
  /** For `items`, whose URLs each have a tag of their own and one that all share. */
  pattern?: Pattern;
  size: Size;
  gzip?: boolean;
  /** For differences of a few percent: see `sideBySide`. */
  close?: boolean;
  /** Also compares by the time that Redis takes. */
  redisRatios?: Ratio[];
  contenders: Contender[];
  ratios: Ratio[];
}

interface Sample {
  requests: number;
  seconds: number;
  cpuSeconds: number;
  redisSeconds: number;
}

type Results = Pick<Comparison, 'unit' | 'extra'> & {
  figures: number[][];
  redisFigures?: number[][];
};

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
  const redis = options.redis ? await startRedis() : undefined;
  const server = startSubject('server');
  const serverPort = await server.ask<number>('listen', { ...options, redisUrl: redis?.url });
  const { port, process: measured } = proxy
    ? await startProxy(proxy, serverPort)
    : { port: serverPort, process: server };
  const base = `http://${LOOPBACK}:${port}/${race.route}`;
  const url = `${base}/${race.size}`;
  const drive = (length: number): ReturnType<typeof wrk> =>
    wrk(race.pattern ? base : url, headers, length, race.pattern);
  const counters = async (): Promise<Counters & Omit<Sample, 'requests' | 'seconds'>> => ({
    ...(await server.ask<Counters>('counters')),
    cpuSeconds: cpuSecondsOf(measured.pid),
    redisSeconds: redis ? cpuSecondsOf(redis.process.pid) : 0,
  });
  const headers: Record<string, string> = race.gzip ? { 'Accept-Encoding': 'gzip' } : {};

  const measure = async (): Promise<Sample> => {
    const bodyLength = await checkResponse(url, headers, race, cacheStatus);
    const before = await counters();
    const load = await drive(seconds);
    // This request queues behind those that wrk abandoned, so the next contender has the core.
    await checkResponse(url, headers, race, cacheStatus);
    const after = await counters();

    const runs = after.handlerRuns - before.handlerRuns;
    if (load.errors > 0 || load.requests === 0) throw new Error(`${load.errors} requests failed`);
    const isMixed = race.pattern === 'mixed';
    if (!isMixed && load.bytes < load.requests * bodyLength)
      throw new Error('responses were too short');
    if (race.route === 'cached' ? runs > 0 : !isMixed && runs < load.requests) {
      throw new Error(`the handler ran ${runs} times in ${load.requests} requests`);
    }
    const cpuSeconds = after.cpuSeconds - before.cpuSeconds;
    // The server has also worked for the requests that wrk abandoned.
    const requests = race.close ? Math.max(runs, load.requests) : load.requests;
    return {
      requests,
      seconds: load.seconds,
      cpuSeconds,
      redisSeconds: after.redisSeconds - before.redisSeconds,
    };
  };

  await checkResponse(url, headers, race);
  await drive(WARM_UP_SECONDS);
  return () =>
    measure().catch((error: Error) => {
      throw new Error(`${race.title}, ${label}: ${error.message}`);
    });
}

async function inTurn(race: Race, { rounds = ROUNDS, seconds }: Settings): Promise<Results> {
  const runs = [];
  for (const contender of race.contenders) runs.push(await prepare(race, contender, seconds));
  const results = await interleave(runs, rounds);
  const rate = (samples: Sample[]): string =>
    count(median(samples.map((each) => each.requests / each.seconds)));
  return {
    unit: UNIT,
    figures: results.map((samples) => samples.map((each) => each.requests / each.cpuSeconds)),
    extra: { head: 'Requests a second', cells: results.map(rate) },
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
  const redisFigures = teams.map((): number[] => []);
  const runAll = (): Promise<Sample[][]> =>
    Promise.all(teams.map((runs) => Promise.all(runs.map((run) => run()))));
  await runAll();
  for (let round = 0; round < rounds; round++) {
    const results = await runAll();
    for (const [index, samples] of results.entries()) {
      const total = (field: keyof Sample): number =>
        samples.reduce((sum, each) => sum + each[field], 0);
      figures[index]!.push(total('requests') / total('cpuSeconds'));
      redisFigures[index]!.push(total('requests') / total('redisSeconds'));
    }
  }
  return { unit: UNIT, figures, redisFigures };
}

export const throughput = (race: Race): Scenario =>
  scenario(async (settings) => {
    const contenders = race.contenders.filter(({ proxy }) => !proxy || findProgram(proxy));
    const measure = race.close ? sideBySide : inTurn;
    const {
      figures,
      redisFigures = [],
      ...columns
    } = await measure({ ...race, contenders }, settings);
    const table = (title: string, values: number[][], ratios: Ratio[]): string =>
      formatComparison({
        ...columns,
        title,
        ratios,
        samples: new Map(contenders.map(({ label }, index) => [label, values[index]!])),
      });
    const size = `${count(JSON.stringify(PAYLOADS[race.size]).length)} bytes of JSON`;
    const own = table(`${race.title} (${size})`, figures, race.ratios);
    if (!race.redisRatios) return own;
    return `${own}\n\n${table(`${race.title}, by Redis's own CPU`, redisFigures, race.redisRatios)}`;
  });
