import { Inject, Injectable, Logger } from '@nestjs/common';
import { Dependencies, DependencyScope } from '../../dependencies/index.js';
import { CacheEngine, EVERYTHING_TAG, isValueTag, pathTag } from '../../engine/index.js';
import { headerText, isRead } from '../../http/index.js';
import { MODULE_OPTIONS } from '../../options/index.js';
import { HttpPlatform, tapResponse } from '../../platform/index.js';
import type { Exchange } from '../../platform/index.js';
import { EvictionHooks } from '../eviction-hooks.js';
import { DEFAULT_TAG_HEADER, checkPurger } from './cache-purger.js';
import type { CachePurger } from './cache-purger.js';
import { purgeKeys } from './purge-keys.js';
import { joinKeys, surrogateKey } from './surrogate-keys.js';

/** Varnish fails a response with a header line over 8 kB. */
const MAX_HEADER_LENGTH = 8000;

/** Tells the caches in front of the application each response's tags, and each eviction. */
@Injectable()
export class Purging {
  private readonly tagHeaders: ReadonlySet<string>;
  private hasWarned = false;

  constructor(
    @Inject(MODULE_OPTIONS) { purgers = [] }: { purgers?: readonly CachePurger[] },
    platform: HttpPlatform,
    hooks: EvictionHooks,
    scope: DependencyScope,
    private readonly engine: CacheEngine,
  ) {
    for (const purger of purgers) {
      checkPurger(purger);
      hooks.downstream.push((tags) => purgeKeys(purger, this.keysOf(tags)));
    }
    this.tagHeaders = new Set(
      purgers.map(({ tagHeader = DEFAULT_TAG_HEADER }) => tagHeader.toLowerCase()),
    );
    if (purgers.length === 0) return;
    platform.aroundEveryRequest((exchange, next) => {
      const { url, request, response } = exchange;
      if (!isRead(request.method)) return next();
      const dependencies = Dependencies.of(exchange);
      tapResponse(response, () => void this.label(exchange, url, dependencies.tags));
      exchange.onClose(() => exchange.isAwaited() || dependencies.onSettled?.());
      scope.run(dependencies, next);
    });
  }

  private keysOf(tags: readonly string[]): string[] {
    // A value's key may be a secret, and to set one purges nothing.
    return [...new Set(tags)]
      .filter((tag) => !isValueTag(tag))
      .map((tag) => surrogateKey(tag, this.engine.namespace));
  }

  private label({ response, route }: Exchange, url: string, tags: Iterable<string>): void {
    // A 304 may have skipped the handler and its tags, and would replace the full list downstream.
    if (response.statusCode === 304) return;
    const keys = this.keysOf([...tags, pathTag(url), EVERYTHING_TAG]);
    for (const name of this.tagHeaders) {
      const given = headerText(response.getHeader(name))?.split(/[ ,]+/) ?? [];
      const value = joinKeys(name, [...new Set([...given, ...keys])]);
      if (value.length <= MAX_HEADER_LENGTH) {
        response.setHeader(name, value);
        continue;
      }
      // What cannot be purged must not be kept.
      response.setHeader('cache-control', 'no-store');
      this.warnOnce(route?.where ?? 'A response');
    }
  }

  private warnOnce(where: string): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    new Logger('Purging').warn(
      `${where} has more than ${MAX_HEADER_LENGTH} bytes of tags, so it is sent as no-store.`,
    );
  }
}
