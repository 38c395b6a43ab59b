import type { CacheEngine, CacheEvent, CacheEvents, StoreHealth } from '../../engine/index.js';
import { DependencyStats } from './dependency-stats.js';
import type { RouteDependency, UnknownStatement, Verification } from './dependency-stats.js';
import { RouteCounter } from './route-stats.js';
import type { CacheLayer, RouteStats } from './route-stats.js';

const NO_ROUTE = '(other)';

/** This process's figures. `ObservabilityModule` and `CacheDashboardModule` each provide it. */
export class CacheStatsService {
  private readonly counters: Record<CacheLayer, Map<string, RouteCounter>> = {
    output: new Map(),
    gateway: new Map(),
  };
  private readonly seen = new DependencyStats();

  constructor(
    private readonly engine: CacheEngine,
    events: CacheEvents,
  ) {
    events.subscribe((event) => {
      this.counterFor(event).add(event);
      if (event.tags && event.outcome === 'miss')
        this.seen.noteMiss(event.route ?? NO_ROUTE, event.tags);
    });
    events.observe = (observation) => this.seen.observe(observation);
  }

  /** One item for each route and layer that has seen a request. */
  routes(): RouteStats[] {
    const { gateway, output } = this.counters;
    return [...gateway.values(), ...output.values()].map((counter) => counter.read());
  }

  /** Calls of `getOrSet`, `get` and `@Cached` methods. */
  values(): { readonly hits: number; readonly misses: number } {
    return { ...this.seen.values };
  }

  /** What a tracker has seen each route read. Those with the most writes come first. */
  dependencies(): RouteDependency[] {
    return this.seen.dependencies();
  }

  /** The latest 50 statements that a tracker could not follow. */
  notUnderstood(): UnknownStatement[] {
    return this.seen.notUnderstood();
  }

  /** What `verify` has found. By default it waits for the comparisons that are under way. */
  async verification({ wait = true } = {}): Promise<Verification> {
    if (wait) await this.seen.verified();
    return this.seen.verification;
  }

  /** Never rejects, and waits for the store no longer than its `timeout`. */
  store(): Promise<StoreHealth> {
    return this.engine.store.health();
  }

  private counterFor({ layer, route = NO_ROUTE }: CacheEvent): RouteCounter {
    const counters = layer === 'gateway' ? this.counters.gateway : this.counters.output;
    let counter = counters.get(route);
    if (!counter) counters.set(route, (counter = new RouteCounter(route, layer)));
    return counter;
  }
}
