import type { Awaitable } from '../common/index.js';
import type { Entry } from '../stores/index.js';
import type { Fill } from './fill.js';
import type { Unavailable } from './guarded-store.js';

export type Found = Entry | undefined | Unavailable;

/** Takes the place of the store's `get`. */
export type Getter = (key: string) => Awaitable<Found>;

export const isEntry = (found: Found): found is Entry => typeof found === 'object';

/** `stale` may be served while it is refreshed. `expired` may not. */
export type Freshness = 'fresh' | 'stale' | 'expired';

/** What the output cache, the gateway and the value cache each tell the engine about a lookup. */
export interface Query {
  /** Requests with one key share one computation. `read` may change it. */
  readonly key: string;
  /** Milliseconds to wait for someone else's computation. 0 turns single flight off. */
  readonly lockTimeout: number;
  /** The caller holds data from before the lookup, so the fence must not start after a wait. */
  readonly fenceBeforeWaiting?: boolean;
  /** Two caches in a row need not both share runs while the store is down. */
  readonly leavesOutageToNext?: boolean;
  read(get?: Getter): Awaitable<Found>;
  judge(entry: Entry, now: number): Freshness;
  /** The tags that are known before the work starts. Called on a miss only. */
  tags(): readonly string[];
  /** Recomputes a stale entry with no caller waiting. The fill is abandoned if left unsettled. */
  refresh(fill: Fill, stale: Entry): Promise<unknown>;
}

export type Resolution =
  | { readonly state: 'fresh' | 'stale'; readonly entry: Entry; readonly coalesced: boolean }
  | { readonly state: 'miss'; readonly fill: Fill; readonly expired: Entry | undefined }
  /** The store is down, and this is the result of a run that began after the request had arrived. */
  | { readonly state: 'shared'; readonly entry: Entry }
  | { readonly state: 'unavailable' };

/** Freshness by the entry's own times, with a stale-while-revalidate window in milliseconds. */
export function judgeByAge(entry: Entry, now: number, staleWindow: number): Freshness {
  if (now < entry.staleAt) return 'fresh';
  return now < entry.staleAt + staleWindow ? 'stale' : 'expired';
}
