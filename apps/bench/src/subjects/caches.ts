import { UseInterceptors } from '@nestjs/common';
import type { DynamicModule, INestApplication, ModuleMetadata } from '@nestjs/common';
import type { ServerOptions } from './server-options.js';

const LIFETIME_SECONDS = 3600;
const GZIP_LEVEL = 6;

/** What an application adds to use one cache. */
export interface CacheSetup {
  imports?: ModuleMetadata['imports'];
  decorator?: MethodDecorator;
  itemDecorator?: MethodDecorator;
  evictor?: (app: INestApplication) => (id: string) => Promise<unknown>;
  middleware?: unknown[];
}

async function compressionMiddleware({ compression }: ServerOptions): Promise<unknown[]> {
  return compression ? [(await import('compression')).default({ level: GZIP_LEVEL })] : [];
}

async function observabilityModule(kind: ServerOptions['observability']): Promise<DynamicModule> {
  const { ObservabilityModule } = await import('nestjs-output-cache/observability');
  return ObservabilityModule.forRoot(
    kind === 'statistics' ? { requestId: false, slowRequestThreshold: false, tracing: false } : {},
  );
}

// Each is imported on demand, so that a process holds the code of no other contender.
export const CACHES = {
  none: async (options) => ({ middleware: await compressionMiddleware(options) }),

  async 'output-cache'({ compression, gateway = false, direct, observability, redisUrl }) {
    const { CacheEvictionService, CacheModule, OutputCache } = await import('nestjs-output-cache');
    const cacheModule = CacheModule.forRoot({
      ...(redisUrl && {
        store: (await import('nestjs-output-cache/redis')).redisStore({
          url: redisUrl,
          local: { consistency: 'strict' },
        }),
      }),
      compression: compression ? { level: { gzip: GZIP_LEVEL } } : false,
      gateway: gateway && { direct },
    });
    return {
      imports: [cacheModule, ...(observability ? [await observabilityModule(observability)] : [])],
      decorator: OutputCache({ duration: LIFETIME_SECONDS, tags: ['catalog'], gateway }),
      itemDecorator: OutputCache({
        duration: LIFETIME_SECONDS,
        tags: ['catalog', 'item:{id}'],
        gateway,
      }),
      evictor(app) {
        const eviction = app.get(CacheEvictionService);
        return (id) => eviction.evictByTag(`item:${id}`);
      },
    };
  },

  async 'cache-interceptor'(options) {
    const { CACHE_MANAGER, CacheInterceptor, CacheModule } = await import('@nestjs/cache-manager');
    const stores = options.redisUrl
      ? [(await import('@keyv/redis')).createKeyv(options.redisUrl)]
      : undefined;
    return {
      imports: [CacheModule.register({ ttl: LIFETIME_SECONDS * 1000, stores })],
      decorator: UseInterceptors(CacheInterceptor),
      evictor(app) {
        const cache = app.get<{ del(key: string): Promise<unknown> }>(CACHE_MANAGER);
        return (id) => cache.del(`/items/${id}`);
      },
      middleware: await compressionMiddleware(options),
    };
  },

  async apicache() {
    const { default: apicache } = await import('apicache');
    return { middleware: [apicache.middleware(`${LIFETIME_SECONDS} seconds`)] };
  },
} satisfies Record<string, (options: ServerOptions) => Promise<CacheSetup>>;
