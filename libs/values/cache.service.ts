import { Injectable } from '@nestjs/common';
import { CacheEngine } from '../engine/index.js';
import { ValueCache } from './value-cache.js';
import { localValueSchema, valueSchema } from './value-options.js';
import type { LocalValueOptions } from './value-options.js';

/** Caches values in the application's store, under the same tags as responses. */
@Injectable()
export class CacheService extends ValueCache {
  private localCache?: ValueCache<LocalValueOptions>;

  constructor(engine: CacheEngine) {
    super(engine, valueSchema);
  }

  /** The same interface, in this process's memory only. */
  get local(): ValueCache<LocalValueOptions> {
    return (this.localCache ??= new ValueCache(this.engine.local, localValueSchema));
  }

  override onApplicationShutdown(): void {
    super.onApplicationShutdown();
    this.localCache?.onApplicationShutdown();
  }
}
