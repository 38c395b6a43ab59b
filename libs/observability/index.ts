export { CacheDashboardModule } from './dashboard/cache-dashboard.module.js';
export type { CacheDashboardOptions } from './dashboard/cache-dashboard.options.js';
export { CacheStatsService } from './stats/cache-stats.service.js';
export type { CacheLayer, RouteStats } from './stats/route-stats.js';
export { ObservabilityModule } from './telemetry/observability.module.js';
export type { ObservabilityOptions } from './telemetry/observability.options.js';
export type { StoreHealth } from '../engine/index.js';
export type { RouteDependency, UnknownStatement, Verification } from './stats/dependency-stats.js';
