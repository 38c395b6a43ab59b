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
import type { Ratio } from './report.js';
import { interleave, scenario } from './scenario.js';
import type { Scenario } from './scenario.js';
import type { Counters, ServerOptions } from './subjects/server-options.js';
import { wrk } from './wrk.js';

const WARM_UP_SECONDS = 2;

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
  rounds?: number;
  contenders: Contender[];
  ratios: Ratio[];
}

interface Sample {
  rate: number;
  /** The share of its core that the server used. Well below 1, something else is the limit. */
  busy: number;
}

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
  const server = startSubject('server');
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
    const busy = (after.cpuSeconds - before.cpuSeconds) / load.seconds;
    return { rate: load.requests / load.seconds, busy: Math.min(busy, 1) };
  };

  await checkResponse(url, headers, race);
  await wrk(url, headers, WARM_UP_SECONDS);
  return () =>
    measure().catch((error: Error) => {
      throw new Error(`${race.title}, ${label}: ${error.message}`);
    });
}

export const throughput = (race: Race): Scenario =>
  scenario(async ({ rounds = race.rounds ?? 5, seconds }) => {
    const contenders = race.contenders.filter(({ proxy }) => !proxy || findProgram(proxy));
    const runs = [];
    for (const contender of contenders) runs.push(await prepare(race, contender, seconds));
    const results = await interleave(runs, rounds);

    const busy = (samples: Sample[]): string =>
      `${count(100 * median(samples.map((sample) => sample.busy)))}%`;
    return formatComparison({
      title: `${race.title} (${count(JSON.stringify(PAYLOADS[race.size]).length)} bytes of JSON)`,
      unit: 'Requests a second',
      samples: new Map(
        contenders.map(({ label }, index) => [label, results[index]!.map(({ rate }) => rate)]),
      ),
      ratios: race.ratios,
      extra: {
        head: 'Server CPU',
        cells: contenders.map(({ proxy }, index) => (proxy ? '' : busy(results[index]!))),
      },
    });
  });
