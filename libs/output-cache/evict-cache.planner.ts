import { Injectable, Logger } from '@nestjs/common';
import { CacheEvictionService, messageOf } from '../engine/index.js';
import { isSafe } from '../http/index.js';
import { OptionError, checkOptions } from '../options/index.js';
import { RoutePipeline, holdUntil, optionsOn, tapResponse } from '../platform/index.js';
import type { Route, RouteCall, Stage, StageResult } from '../platform/index.js';
import { RouteTags, tagsRule } from '../responses/index.js';
import { EVICT_CACHE } from './evict-cache.decorator.js';
import type { EvictCacheOptions } from './evict-cache.decorator.js';

@Injectable()
export class EvictCachePlanner {
  private readonly logger = new Logger('EvictCache');

  constructor(
    pipeline: RoutePipeline,
    private readonly eviction: CacheEvictionService,
  ) {
    pipeline.register('evictCache', (route) => this.plan(route));
  }

  private plan(route: Route): Stage | undefined {
    const [onClass, onMethod] = optionsOn<EvictCacheOptions>(route, EVICT_CACHE);
    const levels = [isSafe(route.method) ? undefined : onClass, onMethod].filter(
      (each) => each !== undefined,
    );
    if (levels.length === 0) return undefined;
    const where = `@EvictCache on ${route.where}`;
    for (const options of levels) checkOptions({ tags: tagsRule }, options, where);
    const tags = new RouteTags(route, levels);
    if (tags.isEmpty) throw new OptionError(where, 'tags', 'at least one tag', levels.at(-1)?.tags);
    return {
      policy: { tags: tags.templates },
      run: (call, next) =>
        onMethod || !isSafe(call.request.method)
          ? this.run(call, next, tags.resolve(call))
          : next(),
    };
  }

  /**
   * Evicts as the response is about to leave, and not as the handler returns: an outer interceptor
   * may commit the transaction in between.
   */
  private run(call: RouteCall, next: () => StageResult, tags: readonly string[]): StageResult {
    const { response } = call.exchange;
    let handler: 'running' | 'succeeded' | 'failed' = 'running';
    let responded = false;
    tapResponse(response, (outgoing) => {
      responded = true;
      // The write has happened even if its result then fails to serialize.
      const wrote = handler === 'succeeded' && call.route.endsWith !== 'handler';
      if (response.statusCode >= 400 && !wrote) return undefined;
      return holdUntil(response, outgoing, this.evict(call, tags));
    });
    return call.watch(next(), {
      onValue: () => (handler = response.statusCode < 400 ? 'succeeded' : 'failed'),
      onError: () => (handler = 'failed'),
      onDeserted: () => {
        if (!responded && handler !== 'failed') void this.evict(call, tags);
      },
    });
  }

  /** The write is committed, so its client gets the answer whatever happens here. */
  private async evict(call: RouteCall, tags: readonly string[]): Promise<void> {
    try {
      await this.eviction.evictByTag(...tags);
    } catch (error) {
      this.logger.error(
        `${call.route.where} succeeded, but its eviction failed: ${messageOf(error)}`,
      );
    }
  }
}
