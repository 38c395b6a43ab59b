import { createParamDecorator } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { userTag } from '../engine/index.js';
import { OptionError, is, toMilliseconds } from '../options/index.js';
import type { Duration } from '../options/index.js';
import { Exchange, RequestState } from '../platform/index.js';
import type { Route } from '../platform/index.js';
import { Dependencies } from './dependencies.js';

/** Lets a handler decide about its own response. It is safe to use where nothing is cached. */
export interface CacheContext {
  addTags(...tags: string[]): void;
  setDuration(duration: Duration): void;
  noStore(): void;
}

const contexts = new RequestState<HandlerContext>();

class HandlerContext implements CacheContext {
  readonly #dependencies: Dependencies;
  readonly tags = new Set<string>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  addTags(...tags: string[]): void {
    if (!is.texts.test(tags)) throw new OptionError('addTags', 'tags', 'non-empty strings', tags);
    this.#dependencies.add(tags.map(userTag));
    for (const tag of tags) this.tags.add(tag);
  }

  setDuration(duration: Duration): void {
    this.#dependencies.duration = toMilliseconds(duration, 'setDuration');
  }

  noStore(): void {
    this.#dependencies.isStorable = false;
  }
}

function contextOf(_: unknown, context: ExecutionContext): CacheContext {
  const exchange = Exchange.behind(context);
  if (!exchange) return new HandlerContext(new Dependencies());
  return (
    contexts.get(exchange) ?? contexts.set(exchange, new HandlerContext(Dependencies.of(exchange)))
  );
}

/** The tags that the handler has added, as it names them. */
export const handlerTagsOf = (exchange: Exchange): Iterable<string> =>
  contexts.get(exchange)?.tags ?? [];

/** Injects the request's `CacheContext`. */
export const CacheContext: () => ParameterDecorator = createParamDecorator(contextOf);

export const takesCacheContext = (route: Route): boolean =>
  route.paramFactories.includes(contextOf);
