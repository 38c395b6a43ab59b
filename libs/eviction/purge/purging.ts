import { Inject, Injectable, Logger } from '@nestjs/common';
import { Dependencies, DependencyScope } from '../../dependencies/index.js';
import { CacheEngine, EVERYTHING_TAG, isValueTag, pathTag } from '../../engine/index.js';
import { headerText, isRead } from '../../http/index.js';
import { MODULE_OPTIONS, toBytes } from '../../options/index.js';
import { HttpPlatform, tapResponse, type Exchange } from '../../platform/index.js';
import { EvictionHooks } from '../eviction-hooks.js';
import { DEFAULT_TAG_HEADER, checkPurger, type CachePurger } from './cache-purger.js';
import { PurgeQueue } from './purge-queue.js';
import { joinKeys, surrogateKey } from './surrogate-keys.js';

/** Varnish fails a response with a header line over 8 kB. */
const MAX_HEADER_LENGTH = 8000;

/** A CDN obeys these in place of `Cache-Control` (RFC 9213, and the Edge Architecture Specification). */
const CDN_CONTROLS = ['cdn-cache-control', 'surrogate-control'];
const VENDOR_CONTROL = /-cache-control$|^edge-control$/;

interface TagLimits {
  readonly tags: number;
  readonly bytes: number;
}

/** Tells the caches in front of the application each response's tags, and each eviction. */
@Injectable()
export class Purging {
  private readonly tagHeaders = new Map<string, TagLimits>();
  private readonly queues: PurgeQueue[] = [];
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
      const queue = new PurgeQueue(purger, surrogateKey(EVERYTHING_TAG, engine.namespace));
      this.queues.push(queue);
      hooks.downstream.push((tags) => queue.add(this.keysOf(tags)));
      this.noteLimits(purger);
    }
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

  async onApplicationShutdown(): Promise<void> {
    await Promise.all(this.queues.map((queue) => queue.close()));
  }

  private noteLimits({
    tagHeader = DEFAULT_TAG_HEADER,
    maxTags = Infinity,
    maxHeaderSize = MAX_HEADER_LENGTH,
  }: CachePurger): void {
    const name = tagHeader.toLowerCase();
    const { tags = Infinity, bytes = Infinity } = this.tagHeaders.get(name) ?? {};
    this.tagHeaders.set(name, {
      tags: Math.min(tags, maxTags),
      bytes: Math.min(bytes, toBytes(maxHeaderSize)),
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
    for (const [name, limits] of this.tagHeaders) {
      const given = headerText(response.getHeader(name))?.split(/[ ,]+/) ?? [];
      const all = [...new Set([...given, ...keys])];
      const value = joinKeys(name, all);
      if (value.length <= limits.bytes && all.length <= limits.tags) {
        response.setHeader(name, value);
        continue;
      }
      // What cannot be purged must not be kept.
      const vendors = response.getHeaderNames().filter((each) => VENDOR_CONTROL.test(each));
      for (const control of ['cache-control', ...CDN_CONTROLS, ...vendors])
        response.setHeader(control, 'no-store');
      const excess =
        all.length > limits.tags ? `${limits.tags} tags` : `${limits.bytes} bytes of tags`;
      this.warnOnce(
        `${route?.where ?? 'A response'} has more than ${excess}, so it is sent as no-store.`,
      );
    }
  }

  private warnOnce(message: string): void {
    if (!this.hasWarned) new Logger('Purging').warn(message);
    this.hasWarned = true;
  }
}
