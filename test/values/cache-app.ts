import type { Cache } from 'cache-manager';
import {
  CACHE_MANAGER,
  CacheEvictionService,
  CacheModule,
  CacheService,
} from 'nestjs-output-cache';
import type { CacheModuleOptions } from 'nestjs-output-cache';
import { startApp } from '../support/app.js';
import type { AppSpec } from '../support/app.js';
import { latch } from '../support/timing.js';

export async function startCache(options: CacheModuleOptions = {}, spec: AppSpec = {}) {
  const app = await startApp('express', { imports: [CacheModule.forRoot(options)], ...spec });
  return {
    app,
    cache: app.nest.get(CacheService),
    eviction: app.nest.get(CacheEvictionService),
    manager: app.nest.get<Cache>(CACHE_MANAGER),
  };
}

/** A factory that runs until the test gives it its value. */
export function slowFactory() {
  const [started, result] = [latch<AbortSignal>(), latch<string>()];
  const factory = jest.fn(({ signal }: { signal: AbortSignal }) => {
    started.open(signal);
    return result.opened;
  });
  return { factory, started: started.opened, finish: result.open };
}
