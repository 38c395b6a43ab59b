import type { AsyncResource } from 'node:async_hooks';

export type Outcome = { readonly value: unknown } | { readonly error: unknown };

/** One interceptor's turn with a stand-in. */
export interface Review {
  /** What the interceptor gets. */
  readonly value: unknown;
  /** What counts as the interceptor's outcome; `again` runs it anew, for the real result. */
  conclude(outcome: Outcome): Outcome | 'again';
}

/**
 * What the application's interceptors get where there is no result to give them: on a hit, on an
 * early 304, and for rows that are yet to be streamed. It judges what each of them does with it.
 */
export interface StandIn {
  /** The async context inside all of the interceptors. Some set theirs up only once a request. */
  scope?: AsyncResource;
  /** `value` is the stand-in, or what the interceptors further in have made of it. */
  review(value: unknown, interceptor: string): Review;
}
