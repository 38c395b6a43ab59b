import { Injectable } from '@nestjs/common';
import { RouteTags, tagsRule, takesCacheContext } from '../dependencies/index.js';
import { isSafe } from '../http/index.js';
import { OptionError, checkOptions } from '../options/index.js';
import { RoutePipeline, optionsOn } from '../platform/index.js';
import type { Route, Stage } from '../platform/index.js';
import { CacheEvictionService } from './cache-eviction.service.js';
import { EVICT_CACHE } from './evict-cache.decorator.js';
import type { EvictCacheOptions } from './evict-cache.decorator.js';
import { WriteEviction } from './write-eviction.js';
import { WriteTags } from './write-tags.js';

@Injectable()
export class EvictCachePlanner {
  constructor(
    pipeline: RoutePipeline,
    private readonly eviction: CacheEvictionService,
  ) {
    pipeline.register('evictCache', (route) => this.plan(route));
  }

  private plan(route: Route): Stage | undefined {
    const [onClass, onMethod] = optionsOn<EvictCacheOptions[]>(route, EVICT_CACHE);
    const levels = [isSafe(route.method) ? undefined : onClass, onMethod].flatMap(
      (each) => each ?? [],
    );
    if (levels.length === 0) return undefined;
    const where = `@EvictCache on ${route.where}`;
    for (const options of levels) checkOptions({ tags: tagsRule }, options, where);
    const tags = new RouteTags(route, levels);
    if (tags.isEmpty && !takesCacheContext(route)) {
      const expected = 'at least one tag, unless the handler takes @CacheContext()';
      throw new OptionError(where, 'tags', expected, levels.at(-1)?.tags);
    }
    return {
      policy: { tags: tags.templates },
      run: (call, next) =>
        onMethod || !isSafe(call.request.method)
          ? new WriteEviction(this.eviction, call, new WriteTags(tags, call)).run(next)
          : next(),
    };
  }
}
