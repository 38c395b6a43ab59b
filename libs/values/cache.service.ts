import { Injectable } from '@nestjs/common';
import { DependencyScope } from '../dependencies/index.js';
import { CacheEngine, CacheEvents } from '../engine/index.js';
import { ValueCache } from './value-cache.js';
import { localValueSchema, valueSchema } from './value-options.js';
import type { LocalValueOptions } from './value-options.js';
import { ValueTypes } from './value-types.js';

/** Caches values in the application's store, under the same tags as responses. */
@Injectable()
export class CacheService extends ValueCache {
  private localCache?: ValueCache<LocalValueOptions>;

  constructor(
    engine: CacheEngine,
    scope: DependencyScope,
    events: CacheEvents,
    valueTypes: ValueTypes,
  ) {
    super(engine, valueSchema, scope, events, valueTypes);
  }

  /** The same interface, in this process's memory only. */
  get local(): ValueCache<LocalValueOptions> {
    return (this.localCache ??= new ValueCache(
      this.engine.local,
      localValueSchema,
      this.scope,
      this.events,
      this.valueTypes,
      true,
    ));
  }

  override onApplicationShutdown(): void {
    super.onApplicationShutdown();
    this.localCache?.onApplicationShutdown();
  }
}
