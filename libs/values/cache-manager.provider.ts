import type { FactoryProvider } from '@nestjs/common';
import { createCache } from 'cache-manager';
import type { Cache } from 'cache-manager';
import { Keyv } from 'keyv';
import { CacheEngine } from '../engine/index.js';
import { EngineKeyvAdapter } from './engine-keyv.adapter.js';
import { ValueTypes } from './value-types.js';

/** Injects a cache-manager `Cache`. It is the token that `@nestjs/cache-manager` uses. */
export const CACHE_MANAGER = 'CACHE_MANAGER';

export const cacheManagerProvider: FactoryProvider<Cache> = {
  provide: CACHE_MANAGER,
  inject: [CacheEngine, ValueTypes],
  useFactory: (engine: CacheEngine, valueTypes: ValueTypes) => {
    const keyv = new Keyv({
      store: new EngineKeyvAdapter(engine, valueTypes),
      useKeyPrefix: false,
      // The adapter throws only for the caller's mistakes, never because the store is down.
      throwOnErrors: true,
      // Keyv's JSON would turn a Date into text.
      serialize: undefined,
      deserialize: undefined,
    });
    return createCache({ stores: [keyv] });
  },
};
