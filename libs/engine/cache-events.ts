import type { Refusal } from '../http/index.js';

/** What a cache did with one request. */
export interface CacheEvent {
  readonly layer: 'output' | 'gateway';
  /** A route's label, such as `GET /products/:id`; never a URL. Unknown outside Nest's routes. */
  readonly route: string | undefined;
  /** `miss`: the handler ran and its response was offered to the store. `bypass`: it was not. */
  readonly outcome: 'hit' | 'stale' | 'miss' | 'bypass';
  /** For a bypass, the `detail` of `Cache-Status`. */
  readonly reason?: Refusal;
  /** The request waited for another one's result. */
  readonly coalesced?: boolean;
  /** Body bytes sent from the cache. */
  readonly bytes?: number;
  /** Milliseconds that the handler took to make the response that was reused. */
  readonly savedTime?: number;
  /** For a miss, what the response depends on. */
  readonly tags?: ReadonlySet<string>;
}

/** What happens beside requests. */
export type Observation =
  | { readonly kind: 'value'; readonly isHit: boolean }
  | { readonly kind: 'write'; readonly tags: readonly string[] }
  | { readonly kind: 'not-understood'; readonly statement: string; readonly reason: string }
  /** `done` resolves to the first field that differs, if one does. */
  | {
      readonly kind: 'verification';
      readonly route: string;
      readonly done: Promise<string | undefined>;
    };

export type CacheListener = (event: CacheEvent) => void;

export class CacheEvents {
  /** Absent while nobody listens, so that `events.emit?.({ … })` does not even build the event. */
  emit?: CacheListener;
  observe?: (observation: Observation) => void;

  subscribe(listener: CacheListener): void {
    const earlier = this.emit;
    this.emit = earlier
      ? (event) => {
          earlier(event);
          listener(event);
        }
      : listener;
  }
}
