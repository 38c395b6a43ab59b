import { Injectable, Logger } from '@nestjs/common';
import { CacheEngine, EVERYTHING_TAG, messageOf, pathTag, userTag } from '../engine/index.js';
import { OptionError, is } from '../options/index.js';
import { EvictionHooks } from './eviction-hooks.js';

/**
 * Once a call resolves, no request that starts afterwards, on any node, gets what was computed
 * before it. A call rejects if the store or a purger does not confirm.
 */
@Injectable()
export class CacheEvictionService {
  constructor(
    private readonly engine: CacheEngine,
    private readonly hooks: EvictionHooks,
  ) {}

  /** Evicts the responses and values that have any of these tags. */
  async evictByTag(...tags: string[]): Promise<void> {
    if (!is.texts.test(tags))
      throw new OptionError('evictByTag', 'tags', 'non-empty strings', tags);
    if (tags.length > 0) await this.evict(tags.map(userTag));
  }

  /**
   * `evictByTag` for a write that must go on whatever happens. It never rejects: a failure is
   * logged, is repeated as any other, and gives `false`.
   */
  async tryEvictByTag(...tags: string[]): Promise<boolean> {
    try {
      await this.evictByTag(...tags);
      return true;
    } catch (error) {
      new Logger('CacheEvictionService').error(`An eviction failed: ${messageOf(error)}`);
      return false;
    }
  }

  /** Evicts every variant of a path: all queries, hosts, users and codings. */
  async evictByPath(path: string): Promise<void> {
    if (typeof path !== 'string' || !path.startsWith('/')) {
      throw new OptionError('evictByPath', 'path', "a path that starts with '/'", path);
    }
    const aliases = this.hooks.pathAliases.flatMap((alias) => alias(path));
    await this.evict([pathTag(path), ...aliases]);
  }

  /** Evicts everything in this application's namespace. */
  async evictAll(): Promise<void> {
    await this.evict([EVERYTHING_TAG]);
  }

  private async evict(tags: readonly string[]): Promise<void> {
    for (const listener of this.hooks.listeners) listener(tags);
    // Our own store goes first, or a purged proxy could refill itself from it.
    const own = await Promise.allSettled([this.engine.evict(tags)]);
    const others = await Promise.allSettled(this.hooks.downstream.map((purge) => purge(tags)));
    const errors = [...own, ...others].flatMap((result) =>
      result.status === 'rejected' ? [result.reason as unknown] : [],
    );
    if (errors.length > 1) throw new AggregateError(errors, errors.map(messageOf).join('; '));
    if (errors.length > 0) throw errors[0];
  }
}
