import { Injectable } from '@nestjs/common';
import { metrics } from '@opentelemetry/api';
import type { BatchObservableCallback, BatchObservableResult, Meter } from '@opentelemetry/api';
import type { StoreHealth } from '../../engine/index.js';
import { CacheStatsService } from '../stats/cache-stats.service.js';
import type { RouteStats } from '../stats/route-stats.js';
import { SCOPE } from './observability.options.js';

function createInstruments(meter: Meter) {
  const counter = (name: string, unit: string, description: string) =>
    meter.createObservableCounter(`cache.${name}`, { unit, description });
  const gauge = (name: string, unit: string, description: string) =>
    meter.createObservableGauge(`cache.store.${name}`, { unit, description });
  return {
    requests: counter('requests', '{request}', 'Requests, by what the cache did with them'),
    coalesced: counter('coalesced', '{request}', "Requests that waited for another one's result"),
    bytesSaved: counter('saved.size', 'By', 'Body bytes sent from the cache'),
    secondsSaved: counter('saved.time', 's', 'Handler time that the cache saved'),
    errors: counter('store.errors', '{error}', 'Failures of the store'),
    entries: gauge('entries', '{entry}', 'Entries in the store'),
    bytes: gauge('size', 'By', 'Size of the store'),
    breakerOpen: gauge('breaker.open', '', '1 while requests go past the store'),
    pendingEvictions: gauge('pending_evictions', '{tag}', 'Failed evictions not yet repeated'),
  };
}

type Instruments = ReturnType<typeof createInstruments>;

/** The SDK reads the statistics when it collects, so a request pays nothing for the export. */
@Injectable()
export class CacheMetrics {
  private stop?: () => void;

  constructor(private readonly stats: CacheStatsService) {}

  onApplicationBootstrap(): void {
    const meter = metrics.getMeter(SCOPE);
    const instruments = createInstruments(meter);
    const collect: BatchObservableCallback = async (result) => {
      for (const route of this.stats.routes()) observeRoute(result, instruments, route);
      observeStore(result, instruments, await this.stats.store());
    };
    meter.addBatchObservableCallback(collect, Object.values(instruments));
    this.stop = () => meter.removeBatchObservableCallback(collect, Object.values(instruments));
  }

  onApplicationShutdown(): void {
    this.stop?.();
  }
}

function observeRoute(result: BatchObservableResult, to: Instruments, stats: RouteStats): void {
  const labels = { 'cache.route': stats.route, 'cache.layer': stats.layer };
  const outcomes = { hit: stats.hits, stale: stats.stale, miss: stats.misses };
  for (const [outcome, count] of Object.entries(outcomes)) {
    result.observe(to.requests, count, { ...labels, 'cache.outcome': outcome });
  }
  for (const [reason, count] of Object.entries(stats.bypasses)) {
    const bypass = { 'cache.outcome': 'bypass', 'cache.reason': reason };
    result.observe(to.requests, count, { ...labels, ...bypass });
  }
  for (const name of ['coalesced', 'bytesSaved', 'secondsSaved'] as const) {
    result.observe(to[name], stats[name], labels);
  }
}

function observeStore(result: BatchObservableResult, to: Instruments, health: StoreHealth): void {
  const labels = { 'cache.store': health.name };
  result.observe(to.breakerOpen, Number(health.breaker === 'open'), labels);
  for (const name of ['errors', 'entries', 'bytes', 'pendingEvictions'] as const) {
    const value = health[name];
    if (value !== undefined) result.observe(to[name], value, labels);
  }
}
