import { Controller, Module, UseGuards, VERSION_NEUTRAL } from '@nestjs/common';
import type { DynamicModule } from '@nestjs/common';
import { PlatformModule } from '../../platform/index.js';
import { CacheStatsModule } from '../stats/cache-stats.module.js';
import { checkDashboardOptions } from './cache-dashboard.options.js';
import type { CacheDashboardOptions } from './cache-dashboard.options.js';
import { DashboardReport } from './dashboard-report.js';
import { DashboardController } from './dashboard.controller.js';

/** One page with this node's hit rate, routes and store, and a form to evict. */
@Module({})
export class CacheDashboardModule {
  static register(options: CacheDashboardOptions): DynamicModule {
    checkDashboardOptions(options);
    const { path = 'cache', guards, imports = [] } = options;

    // The path and the guards are metadata, so each registration needs a class of its own.
    @Controller({ path, version: VERSION_NEUTRAL })
    @UseGuards(...guards)
    class CacheDashboardController extends DashboardController {}

    return {
      module: CacheDashboardModule,
      imports: [PlatformModule, CacheStatsModule, ...imports],
      controllers: [CacheDashboardController],
      providers: [DashboardReport],
    };
  }
}
