import { Module } from '@nestjs/common';
import { CacheModule } from 'nestjs-output-cache';
import { CacheDashboardModule, ObservabilityModule } from 'nestjs-output-cache/observability';
import { createCacheOptions } from './caching/cache.options.js';
import { LoopbackGuard } from './caching/loopback.guard.js';
import { CatalogModule } from './catalog/catalog.module.js';
import { HomeController } from './home.controller.js';
import { OrdersModule } from './orders/orders.module.js';
import { ProductsModule } from './products/products.module.js';
import { ReportsModule } from './reports/reports.module.js';

@Module({
  imports: [
    CacheModule.forRootAsync({ useFactory: createCacheOptions }),
    ObservabilityModule.forRoot(),
    CacheDashboardModule.register({ path: 'cache', guards: [LoopbackGuard] }),
    ProductsModule,
    CatalogModule,
    OrdersModule,
    ReportsModule,
  ],
  controllers: [HomeController],
})
export class AppModule {}
