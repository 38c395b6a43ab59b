import type { Awaitable } from '../common/index.js';

/** What `CacheModule` takes as `store`. */
export interface CacheStore {
  /** Shown in logs and statistics. */
  readonly name: string;
  /** Milliseconds that a call may take before it counts as failed. None for a store in memory. */
  readonly timeout?: number;
  /** How many lookups, and how many writes, it is given at once. The rest wait. Default: 64. */
  readonly concurrency?: number;
  /**
   * Its connections may have `getOrClaim` and `replace`. A store that wraps another does not say
   * so, and then every call goes through its own `get`, `set` and `evict`.
   */
  readonly combinesCalls?: boolean;
  /** Awaited before `open`, to load a driver. A rejection stops start-up, so it does not connect. */
  load?(): Promise<unknown>;
  /** Returns at once and does not throw, even if the server is down. */
  open(context: StoreContext): StoreConnection;
}

export interface StoreContext {
  /** Connections with different namespaces share no entry, tag or lock. */
  readonly namespace: string;
  /** Reports a failure that belongs to no call, such as a lost subscriber or a failed clean-up. */
  readonly onError: (error: unknown) => void;
  /** Tells the operator of something that is no failure. */
  readonly onWarning?: (message: string) => void;
}

/** A point in the store's logical time. Only the store that made it can read it. */
export type Stamp = string | number;

/** Times are milliseconds since the epoch. They bound lifetimes and never decide an eviction. */
export interface Entry {
  /** Nobody changes these bytes once the entry exists. */
  readonly payload: Buffer;
  readonly tags: readonly string[];
  readonly storedAt: number;
  readonly staleAt: number;
  /** The store does not return the entry from this time on, and frees it soon after. */
  readonly deleteAt: number;
  /** The reader's parsed form of `payload`. It lives as long as this object and is never stored. */
  decoded?: unknown;
}

export type EntryChange = Partial<Pick<Entry, 'payload' | 'deleteAt'>>;

export interface Lease {
  /** Restarts the lease, if it is still held. */
  renew(): Awaitable<void>;
  /** Frees the lock, unless it has passed to someone else. */
  release(): Awaitable<void>;
  /** Optional: `set` under the lock's key and `release`, in one round trip. */
  setAndRelease?(entry: Entry, since: Stamp): Awaitable<boolean>;
}

/** What a miss needs: the logical time, and the key's lock if it was asked for and free. */
export interface Claim {
  readonly since: Stamp;
  readonly lease?: Lease;
}

export interface Replacement {
  readonly key: string;
  readonly entry: Entry;
  /** One of the entry's tags. All else that has it, stored or in flight, is evicted. */
  readonly tag: string;
}

/** A figure is left out where the store cannot tell it cheaply. */
export interface StoreUsage {
  readonly entries?: number;
  readonly bytes?: number;
}

/**
 * Keys and tags are text of any length and content, compared exactly. A call that cannot be
 * carried out throws or rejects; timeouts and the circuit breaker are the engine's job.
 */
export interface StoreConnection {
  /**
   * The entry, unless it is past `deleteAt`, unreadable, or one of its tags was evicted since its
   * stamp. A store that has lost the means to tell returns nothing.
   */
  get(key: string): Awaitable<Entry | undefined>;
  /** The present logical time. Noted before the work whose result will be stored. */
  now(): Awaitable<Stamp>;
  /**
   * Stores the entry, unless one of its tags was, or may have been, evicted after `since`, or it
   * does not fit. Says whether it did. A refusal leaves the key's present entry alone.
   */
  set(key: string, entry: Entry, since: Stamp): Awaitable<boolean>;
  /**
   * Changes `entry`, an object that `get` returned, if it is still the valid one under `key`.
   * It never brings back an entry that was replaced, evicted or deleted.
   */
  amend(key: string, entry: Entry, change: EntryChange): Awaitable<void>;
  /** Frees an entry. It does not fence work in flight: `evict` does. */
  delete(key: string): Awaitable<void>;
  /**
   * Invalidates all entries with any of these tags, stored or still being computed, in a time that
   * does not depend on their number. Returns a logical time just after the eviction. Work that
   * starts meanwhile may read one of those entries, so it must be refused too.
   */
  evict(tags: readonly string[]): Awaitable<Stamp>;
  /** Takes a lock for `leaseTime` milliseconds, or returns nothing at once if it is held. */
  lock(key: string, leaseTime: number): Awaitable<Lease | undefined>;
  /** Optional: `get`, and on a miss also `now` and, unless `leaseTime` is 0, `lock`, in one round trip. */
  getOrClaim?(key: string, leaseTime: number): Awaitable<Entry | Claim>;
  /**
   * Optional: `evict` and `set` as one step, so that a reader finds the old entry or the new. The
   * keys differ. Says of each whether it was stored; its tag is evicted either way.
   */
  replace?(replacements: readonly Replacement[]): Awaitable<boolean[]>;
  usage(): Awaitable<StoreUsage>;
  /** Ends the timers and sockets that `open` started. A client that the user passed stays open. */
  close(): Awaitable<void>;
}
