import { createParamDecorator } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { userTag } from '../engine/index.js';
import { OptionError, is, toMilliseconds } from '../options/index.js';
import type { Duration } from '../options/index.js';
import { Exchange } from '../platform/index.js';
import type { Route } from '../platform/index.js';

/** Lets a handler decide about its own response. It is safe to use where nothing is cached. */
export interface CacheContext {
  addTags(...tags: string[]): void;
  setDuration(duration: Duration): void;
  noStore(): void;
}

const contexts = new WeakMap<Exchange, HandlerWishes>();

export class HandlerWishes implements CacheContext {
  duration?: number;
  /** As the user names them. */
  readonly tags = new Set<string>();
  /** The fill's tags, so that an eviction of a late tag also releases the waiting requests. */
  fillTags?: Set<string>;

  constructor(private readonly exchange: Exchange | undefined) {}

  static of(exchange: Exchange): HandlerWishes {
    const wishes = contexts.get(exchange) ?? new HandlerWishes(exchange);
    contexts.set(exchange, wishes);
    return wishes;
  }

  addTags(...tags: string[]): void {
    if (!is.texts.test(tags)) throw new OptionError('addTags', 'tags', 'non-empty strings', tags);
    this.exchange?.addTags(tags.map(userTag));
    for (const tag of tags) {
      this.tags.add(tag);
      this.fillTags?.add(userTag(tag));
    }
  }

  setDuration(duration: Duration): void {
    this.duration = toMilliseconds(duration, 'setDuration');
  }

  noStore(): void {
    if (this.exchange) this.exchange.unstorable = true;
  }
}

function contextOf(_: unknown, context: ExecutionContext): CacheContext {
  const exchange = Exchange.behind(context);
  return exchange ? HandlerWishes.of(exchange) : new HandlerWishes(undefined);
}

/** Injects the request's `CacheContext`. */
export const CacheContext: () => ParameterDecorator = createParamDecorator(contextOf);

export const takesCacheContext = (route: Route): boolean =>
  route.paramFactories.includes(contextOf);
