import { Inject, Injectable } from '@nestjs/common';
import { EvictionHooks } from '../eviction/index.js';
import { CredentialsRule } from '../http/index.js';
import type { Refusal } from '../http/index.js';
import { MODULE_OPTIONS, checkOptions, mergeOptions, withPresets } from '../options/index.js';
import { RoutePipeline, answersReads, optionsOn } from '../platform/index.js';
import type { Route, Stage } from '../platform/index.js';
import { ResponseRepository } from '../stored-responses/index.js';
import { OUTPUT_CACHE } from './output-cache.decorator.js';
import { outputCacheSchema } from './output-cache.options.js';
import type { OutputCacheModuleOptions, OutputCacheOptions } from './output-cache.options.js';
import { OutputCacheStage } from './output-cache.stage.js';
import { OutputPolicy } from './output-policy.js';
import { reportBypass } from './output-reporting.js';
import { RouteAlias } from './route-alias.js';

@Injectable()
export class OutputCachePlanner {
  private readonly module: OutputCacheModuleOptions;

  constructor(
    @Inject(MODULE_OPTIONS) options: { outputCache?: OutputCacheModuleOptions },
    pipeline: RoutePipeline,
    private readonly hooks: EvictionHooks,
    private readonly repository: ResponseRepository,
    private readonly credentials: CredentialsRule,
  ) {
    this.module = options.outputCache ?? {};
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
    if (!answersReads(route)) return this.neverCached('method');
    if (mergeOptions(levels).noStore) return this.neverCached('no-store');
    if (route.endsWith === 'events') return this.neverCached('event-stream');
    // The response could be another route's, whose guards a hit here would skip.
    if (route.forwards) return this.neverCached('forwards');

    const policy = new OutputPolicy(route, levels, this.module);
    const { varyByRoute } = policy.options;
    const alias = varyByRoute && new RouteAlias(route, varyByRoute);
    if (alias) this.hooks.pathAliases.push((path) => alias.tagsFor(path));
    const { repository, credentials } = this;
    return new OutputCacheStage({ policy, alias, repository, credentials });
  }

  private withPolicies(own: readonly OutputCacheOptions[], where: string): OutputCacheOptions[] {
    return withPresets([this.module.defaults, ...own], 'policy', this.module.policies ?? {}, where);
  }

  private neverCached(reason: Refusal): Stage {
    return {
      policy: { bypass: reason },
      run: (call, next) => {
        reportBypass(this.repository.events, call, reason);
        return next();
      },
    };
  }
}
