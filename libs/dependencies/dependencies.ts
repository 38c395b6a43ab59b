import { RequestState } from '../platform/index.js';
import type { Exchange } from '../platform/index.js';

const ofResponses = new RequestState<Dependencies>();

/** What one response depends on. The route and its handler add to it, and every cache reads it. */
export class Dependencies {
  /** In the engine's form. */
  readonly tags = new Set<string>();
  /** Milliseconds, in place of the lifetime in the options. */
  duration?: number;
  isStorable = true;

  static of(exchange: Exchange): Dependencies {
    return ofResponses.get(exchange) ?? ofResponses.set(exchange, new Dependencies());
  }

  /** Nothing if nobody has asked, so that a hit need not copy its tags. */
  static find(exchange: Exchange): Dependencies | undefined {
    return ofResponses.get(exchange);
  }

  add(tags: Iterable<string>): void {
    for (const tag of tags) this.tags.add(tag);
  }
}
