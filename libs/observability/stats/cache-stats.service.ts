import type { CacheEngine, CacheEvent, CacheEvents, StoreHealth } from '../../engine/index.js';
import { RouteCounter } from './route-stats.js';
import type { CacheLayer, RouteStats } from './route-stats.js';

const NO_ROUTE = '(other)';

/** This process's figures. `ObservabilityModule` and `CacheDashboardModule` each provide it. */
export class CacheStatsService {
  private readonly counters: Record<CacheLayer, Map<string, RouteCounter>> = {
    output: new Map(),
    gateway: new Map(),
  };

  constructor(
    private readonly engine: CacheEngine,
    events: CacheEvents,
  ) {
    events.subscribe((event) => this.counterFor(event).add(event));
  }

  /** One item for each route and layer that has seen a request. */
  routes(): RouteStats[] {
    const { gateway, output } = this.counters;
    return [...gateway.values(), ...output.values()].map((counter) => counter.read());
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
