import { Module } from '@nestjs/common';
import type { DynamicModule } from '@nestjs/common';
import { checkOptions } from '../../options/index.js';
import { PlatformModule } from '../../platform/index.js';
import { CacheStatsModule } from '../stats/cache-stats.module.js';
import { CacheMetrics } from './cache-metrics.js';
import { OBSERVABILITY_OPTIONS, observabilitySchema } from './observability.options.js';
import type { ObservabilityOptions } from './observability.options.js';
import { RequestMonitor } from './request-monitor.js';
import { RequestTracer } from './request-tracer.js';

/** Static, so that there is one of each provider however often the public module is imported. */
@Module({
  imports: [PlatformModule, CacheStatsModule],
  providers: [CacheMetrics, RequestMonitor, RequestTracer],
})
class TelemetryModule {}

/** Statistics, OpenTelemetry metrics and spans, request ids and slow-request warnings. */
@Module({ imports: [TelemetryModule] })
export class ObservabilityModule {
  static forRoot(options: ObservabilityOptions = {}): DynamicModule {
    checkOptions(observabilitySchema, options, 'ObservabilityModule');
    return {
      module: ObservabilityModule,
      global: true,
      providers: [{ provide: OBSERVABILITY_OPTIONS, useValue: options }],
      exports: [OBSERVABILITY_OPTIONS],
    };
  }
}
