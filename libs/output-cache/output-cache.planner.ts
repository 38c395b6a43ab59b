import { Inject, Injectable } from '@nestjs/common';
import { CacheEvents } from '../engine/index.js';
import { EvictionHooks } from '../eviction/index.js';
import { CredentialsRule } from '../http/index.js';
import type { ForwardReason } from '../http/index.js';
import { MODULE_OPTIONS, checkOptions, mergeOptions, withPresets } from '../options/index.js';
import { InternalRequests, RoutePipeline, answersReads, optionsOn } from '../platform/index.js';
import type { Route, Stage } from '../platform/index.js';
import { ResponseRepository } from '../stored-responses/index.js';
import { OUTPUT_CACHE } from './output-cache.decorator.js';
import { outputCacheSchema } from './output-cache.options.js';
import type { OutputCacheModuleOptions, OutputCacheOptions } from './output-cache.options.js';
import { OutputCacheStage } from './output-cache.stage.js';
import { OutputPolicy } from './output-policy.js';
import { OutputReporter } from './output-reporter.js';
import { RouteAlias } from './route-alias.js';

@Injectable()
export class OutputCachePlanner {
  private readonly module: OutputCacheModuleOptions;
  private readonly reporter: OutputReporter;

  constructor(
    @Inject(MODULE_OPTIONS) options: { outputCache?: OutputCacheModuleOptions },
    pipeline: RoutePipeline,
    events: CacheEvents,
    private readonly hooks: EvictionHooks,
    private readonly repository: ResponseRepository,
    private readonly internalRequests: InternalRequests,
    private readonly credentials: CredentialsRule,
  ) {
    this.module = options.outputCache ?? {};
    this.reporter = new OutputReporter(events);
    this.withPolicies([], 'CacheModule');
    pipeline.register('outputCache', (route) => this.plan(route));
  }

  private plan(route: Route): Stage | undefined {
    const own = optionsOn<OutputCacheOptions>(route, OUTPUT_CACHE).filter(
      (each) => each !== undefined,
    );
    if (own.length === 0 && !(this.module.everyRoute && answersReads(route))) return undefined;
    for (const options of own)
      checkOptions(outputCacheSchema, options, `@OutputCache on ${route.where}`);
    const levels = this.withPolicies(own, `@OutputCache on ${route.where}`);
    if (!answersReads(route)) return this.neverCached('method', 'method');
    if (mergeOptions(levels).noStore) return this.neverCached('bypass', 'no-store');
    if (route.endsWith === 'events') return this.neverCached('bypass', 'event-stream');
    // The response could be another route's, whose guards a hit here would skip.
    if (route.forwards) return this.neverCached('bypass', 'forwards');

    const policy = new OutputPolicy(route, levels, this.module);
    const { varyByRoute } = policy.options;
    const alias = varyByRoute && new RouteAlias(route, varyByRoute);
    if (alias) this.hooks.pathAliases.push((path) => alias.tagsFor(path));
    const { repository, internalRequests, credentials, reporter } = this;
    return new OutputCacheStage({
      policy,
      alias,
      repository,
      internalRequests,
      credentials,
      reporter,
    });
  }

  private withPolicies(own: readonly OutputCacheOptions[], where: string): OutputCacheOptions[] {
    return withPresets([this.module.defaults, ...own], 'policy', this.module.policies ?? {}, where);
  }

  private neverCached(forward: ForwardReason, reason: string): Stage {
    return {
      policy: { bypass: reason },
      run: (call, next) => {
        this.reporter.bypass(call, forward, reason);
        return next();
      },
    };
  }
}
