import { Module } from '@nestjs/common';
import { CacheModule } from 'nestjs-output-cache';
import { CacheDashboardModule, ObservabilityModule } from 'nestjs-output-cache/observability';
import { createCacheOptions } from './caching/cache.options.js';
import { LoopbackGuard } from './caching/loopback.guard.js';
import { ProductsModule } from './products/products.module.js';
import { ReportsModule } from './reports/reports.module.js';

@Module({
  imports: [
    CacheModule.forRootAsync({ useFactory: createCacheOptions }),
    ObservabilityModule.forRoot(),
    CacheDashboardModule.register({ path: 'cache', guards: [LoopbackGuard] }),
    ProductsModule,
    ReportsModule,
  ],
})
export class AppModule {}
