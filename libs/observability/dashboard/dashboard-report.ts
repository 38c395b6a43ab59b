import { hostname } from 'node:os';
import { Injectable } from '@nestjs/common';
import { RoutePipeline, UNPLANNED } from '../../platform/index.js';
import { CacheStatsService } from '../stats/cache-stats.service.js';

/** What the page shows. It has no key, URL or body in it. */
@Injectable()
export class DashboardReport {
  constructor(
    private readonly stats: CacheStatsService,
    private readonly pipeline: RoutePipeline,
  ) {}

  async toJson(): Promise<string> {
    const store = await this.stats.store();
    // Versions and hosts of a route share its label, and so its figures.
    const policies = new Map<string, { name: string; options: object }[]>();
    const own = new Set<string>();
    for (const { route, stages } of this.pipeline.routes) {
      if (Reflect.hasMetadata(UNPLANNED, route.controller)) own.add(route.label);
      const added = stages.map(({ name, policy }) => ({ name, options: policy }));
      policies.set(route.label, [...(policies.get(route.label) ?? []), ...added]);
    }
    const counted = this.stats.routes();
    const dependencies = this.stats.dependencies();
    const labels = new Set([...policies.keys(), ...counted.map(({ route }) => route)]);
    const routes = [...labels]
      .filter((label) => !own.has(label))
      .map((label) => ({
        label,
        policies: policies.get(label) ?? [],
        dependencies: dependencies.filter(({ route }) => route === label),
        layers: counted.filter(({ route }) => route === label),
      }));
    const node = `${hostname()}, process ${process.pid}`;
    const verification = await this.stats.verification({ wait: false });
    const [values, notUnderstood] = [this.stats.values(), this.stats.notUnderstood()];
    return JSON.stringify(
      { node, store, values, verification, notUnderstood, routes },
      (_, value: unknown) => (typeof value === 'function' ? '(function)' : value),
    );
  }
}
