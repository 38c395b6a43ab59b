import type { Size } from '../payloads.js';
import type { Ratio } from '../report.js';
import { throughput } from '../throughput.js';
import type { Contender, Race } from '../throughput.js';

const HIT = /; hit$/;
const GATEWAY_HIT = /; hit; detail=gateway/;

const platform = 'express';
const uncached: Contender = { label: 'Nest alone', platform };
const installed: Contender = { label: 'CacheModule', platform, cache: 'output-cache' };
const outputCache: Contender = { ...installed, label: '@OutputCache', cacheStatus: HIT };
const gateway: Contender = {
  ...outputCache,
  label: 'gateway',
  gateway: true,
  cacheStatus: GATEWAY_HIT,
};
const direct: Contender = { ...gateway, label: 'direct gateway', direct: true };
const interceptor: Contender = { label: 'CacheInterceptor', platform, cache: 'cache-interceptor' };
const apicache: Contender = { label: 'apicache', platform, cache: 'apicache' };
const bare: Contender = { label: 'node:http', platform: 'bare' };
const nginx: Contender = { ...bare, label: 'nginx', origin: true, proxy: 'nginx' };
const varnish: Contender = { ...bare, label: 'Varnish', origin: true, proxy: 'varnishd' };

const all = (change: Partial<Contender>, ...contenders: Contender[]): Contender[] =>
  contenders.map((contender) => ({ ...contender, ...change }));

const ratio = (of: Contender, to: Contender, atLeast?: number): Ratio => ({
  of: of.label,
  to: to.label,
  atLeast,
});

/** Hits of `@OutputCache` against `CacheInterceptor`, both set up with `change`. */
const duel = (title: string, change: Partial<Contender>, size: Size, atLeast: number): Race => ({
  title,
  route: 'cached',
  size,
  contenders: all(change, outputCache, interceptor),
  ratios: [ratio(outputCache, interceptor, atLeast)],
});

/** What is left of the first contender's speed. The target is for the second. */
const cost = (
  title: string,
  route: Race['route'],
  [base, judged, ...others]: Contender[],
  atLeast: number,
): Race => ({
  title,
  route,
  size: 'small',
  close: true,
  contenders: [base!, judged!, ...others],
  ratios: [ratio(judged!, base!, atLeast), ...others.map((other) => ratio(other, base!))],
});

const withStatistics = (base: Contender): Contender[] => [
  base,
  { ...base, label: 'with statistics', observability: 'statistics' },
  { ...base, label: 'with all of ObservabilityModule', observability: 'defaults' },
];

export const hits = (
  [
    {
      title: 'Small hits on Express',
      route: 'cached',
      size: 'small',
      contenders: [outputCache, interceptor, apicache, gateway, bare],
      ratios: [
        ratio(outputCache, interceptor, 1),
        ratio(outputCache, apicache),
        ratio(gateway, bare, 0.8),
        ratio(gateway, interceptor),
      ],
    },
    duel(
      'Small hits on Express behind ClassSerializerInterceptor',
      { serializer: true },
      'small',
      1,
    ),
    {
      title: 'Large hits on Express',
      route: 'cached',
      size: 'large',
      contenders: [outputCache, interceptor, apicache, bare],
      ratios: [ratio(outputCache, interceptor, 4), ratio(outputCache, apicache)],
    },
    duel('Small hits on Fastify', { platform: 'fastify' }, 'small', 1),
    duel('Large hits on Fastify', { platform: 'fastify' }, 'large', 6),
  ] satisfies Race[]
).map(throughput);

export const proxies = [
  throughput({
    title: 'Small gateway hits and the proxies',
    route: 'cached',
    size: 'small',
    close: true,
    contenders: [direct, gateway, nginx, varnish],
    ratios: [
      ratio(direct, nginx, 0.8),
      ratio(direct, varnish),
      ratio(gateway, nginx),
      ratio(gateway, varnish),
    ],
  }),
];

/** The first contenders against the last, each with its target. */
const onItems = (
  title: string,
  pattern: Race['pattern'],
  contenders: Contender[],
  targets: number[] = [],
): Race => ({
  title,
  route: 'items',
  pattern,
  size: 'small',
  close: true,
  contenders,
  ratios: contenders
    .slice(0, -1)
    .map((each, index) => ratio(each, contenders.at(-1)!, targets[index])),
});

const onFastify = all({ platform: 'fastify' }, outputCache, interceptor);

export const misses = [
  onItems('Misses on Express', 'miss', [outputCache, gateway, interceptor], [0.9, 0.8]),
  onItems('Misses on Fastify', 'miss', onFastify, [0.7]),
].map(throughput);

export const mixed = [
  onItems('Mixed load on Express', 'mixed', [outputCache, gateway, direct, interceptor]),
  onItems('Mixed load on Fastify', 'mixed', onFastify),
].map(throughput);

const middleware: Contender = { ...uncached, label: 'compression middleware' };

export const compression = (
  [
    {
      title: 'Gzip hits on Express, CacheInterceptor with the compression middleware',
      route: 'cached',
      size: 'large',
      gzip: true,
      contenders: all(
        { compression: true },
        outputCache,
        interceptor,
        gateway,
        bare,
        nginx,
        varnish,
      ),
      ratios: [
        ratio(outputCache, interceptor, 14),
        ratio(gateway, interceptor, 80),
        ...[bare, nginx, varnish].map((other) => ratio(gateway, other)),
      ],
    },
    {
      title: 'Uncached gzip on Express, both at level 6',
      route: 'plain',
      size: 'large',
      gzip: true,
      close: true,
      contenders: all({ compression: true }, installed, middleware),
      ratios: [ratio(installed, middleware, 1)],
    },
  ] satisfies Race[]
).map(throughput);

export const redis = [
  duel('Small hits on Redis, two strict tiers', { redis: true }, 'small', 1),
  duel('Large hits on Redis, two strict tiers', { redis: true }, 'large', 10),
  {
    ...onItems('Misses on Redis', 'miss', all({ redis: true }, outputCache, interceptor), [0.8]),
    redisRatios: [ratio(outputCache, interceptor, 0.2)],
  },
].map(throughput);

const passingThrough: Contender = { ...installed, label: 'gateway', gateway: true };

export const overhead = [
  cost('A route with no decorator on Express', 'plain', [uncached, installed], 0.97),
  cost(
    'A route with no decorator on Fastify',
    'plain',
    all({ platform: 'fastify' }, uncached, installed),
    0.97,
  ),
  cost('Requests that pass through the gateway', 'plain', [installed, passingThrough], 0.95),
  cost('Statistics on Express hits', 'cached', withStatistics(outputCache), 0.97),
  cost('Statistics on gateway hits', 'cached', withStatistics(gateway), 0.97),
].map(throughput);
