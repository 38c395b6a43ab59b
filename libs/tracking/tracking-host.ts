import { Injectable, Logger } from '@nestjs/common';
import type { Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Dependencies, DependencyScope } from '../dependencies/index.js';
import { CacheEngine, CacheEvents, messageOf } from '../engine/index.js';
import { EvictionHooks } from '../eviction/index.js';
import { isRead } from '../http/index.js';
import { MODULE_OPTIONS, isRecord } from '../options/index.js';
import { HttpPlatform } from '../platform/index.js';
import type { CacheTracker } from './tracker.js';

/** What a tracker has of the application: a scope to report reads to, and a way to evict. */
@Injectable()
export class TrackingHost {
  private readonly stops: (() => Promise<void>)[] = [];
  private readonly whenReady: (() => void)[] = [];

  constructor(
    readonly engine: CacheEngine,
    readonly scope: DependencyScope,
    readonly events: CacheEvents,
    readonly hooks: EvictionHooks,
    private readonly modules: ModulesContainer,
    private readonly platform: HttpPlatform,
  ) {}

  async start(trackers: readonly CacheTracker[]): Promise<void> {
    if (trackers.length === 0) return;
    this.scope.turnOn();
    this.platform.aroundEveryRequest((exchange, next) => {
      if (!isRead(exchange.request.method)) return next();
      const dependencies = Dependencies.of(exchange);
      const stamp = this.engine.store.recentStamp();
      if (stamp !== undefined) dependencies.arrival = { stamp, at: performance.now() };
      this.scope.run(dependencies, next);
    });
    void this.engine.store.now();
    for (const tracker of trackers) this.stops.push(await tracker.start(this as never));
  }

  /** Never rejects: the engine logs a failure, and repeats the eviction before it reads again. */
  async evict(tags: readonly string[]): Promise<void> {
    this.events.observe?.({ kind: 'write', tags });
    const isPostponed = this.engine.store.postpone(tags);
    await (isPostponed ? this.engine.local : this.engine).evict(tags).catch(() => undefined);
    // A query does not wait for a CDN.
    for (const purge of this.hooks.downstream)
      purge(tags).catch((error) => new Logger('Tracking').error(messageOf(error)));
  }

  /** Calls back with each of the application's providers, once they all exist. */
  forEachProvider(visit: (instance: object) => void): void {
    this.whenReady.push(() => {
      for (const { providers } of this.modules.values())
        for (const { instance } of providers.values()) if (isRecord(instance)) visit(instance);
    });
  }

  onModuleInit(): void {
    for (const task of this.whenReady) task();
  }

  async onApplicationShutdown(): Promise<void> {
    for (const stop of this.stops.splice(0)) await stop();
  }
}

export const trackingProviders: Provider[] = [
  TrackingHost,
  {
    provide: Symbol('started trackers'),
    inject: [TrackingHost, MODULE_OPTIONS],
    useFactory: (host: TrackingHost, { tracking = [] }: { tracking?: readonly CacheTracker[] }) =>
      host.start(tracking),
  },
];
