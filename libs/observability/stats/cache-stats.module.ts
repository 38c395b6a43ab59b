import { Global, Module } from '@nestjs/common';
import { CacheEngine, CacheEvents } from '../../engine/index.js';
import { CacheStatsService } from './cache-stats.service.js';

/** Both public modules import it, so an application counts once whichever of them it has. */
@Global()
@Module({
  providers: [
    {
      provide: CacheStatsService,
      inject: [CacheEngine, CacheEvents].map((token) => ({ token, optional: true })),
      useFactory: (engine?: CacheEngine, events?: CacheEvents) => {
        if (engine && events) return new CacheStatsService(engine, events);
        throw new Error(
          'ObservabilityModule and CacheDashboardModule need CacheModule.forRoot() in the root module',
        );
      },
    },
  ],
  exports: [CacheStatsService],
})
export class CacheStatsModule {}
