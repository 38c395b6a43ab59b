import { Logger } from '@nestjs/common';
import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import type {
  CacheStore,
  Claim,
  Entry,
  Lease,
  Replacement,
  Stamp,
  StoreConnection,
  StoreUsage,
} from '../stores/index.js';
import { ChangeQueue, TAGS_IN_CALL } from './change-queue.js';
import { CircuitBreaker, messageOf } from './circuit-breaker.js';
import { Lane } from './lane.js';
import { LEASE_TIME } from './leases.js';
import { EVERYTHING_TAG } from './tags.js';
import { withTimeout } from './with-timeout.js';

/** The result of a store call that failed, timed out, or was not tried. */
export const UNAVAILABLE = Symbol('store unavailable');
export type Unavailable = typeof UNAVAILABLE;

/** Past this many, the evictions that are owed become one eviction of everything. */
const MAX_OWED_TAGS = 100_000;
const DEFAULT_CONCURRENCY = 64;
/** A call that has waited for its turn for this many timeouts is given up. That is no failure. */
const PATIENCE = 8;

const logger = new Logger('CacheStore');

export interface StoreHealth extends StoreUsage {
  readonly name: string;
  readonly breaker: 'closed' | 'open';
  readonly errors: number;
  readonly lastError?: string;
  /** Tags whose eviction failed, and is repeated before this node reads from the store again. */
  readonly pendingEvictions: number;
}

/** A store whose failures cost speed only: every call is bounded, and only `evict` rejects. */
export class GuardedStore {
  readonly canClaim: boolean;
  readonly canReplace: boolean;
  private readonly connection: StoreConnection;
  private readonly breaker: CircuitBreaker;
  private readonly lookups: Lane;
  private readonly writes: Lane;
  private readonly changes = new ChangeQueue({
    evict: (tags) => this.evictNow(tags),
    replace: (replacements) => this.replaceNow(replacements),
  });
  private readonly owed = new Set<string>();
  private replaying = 0;
  private closed = false;
  private lastStamp?: Stamp;

  constructor(
    private readonly store: CacheStore,
    namespace: string,
    private readonly isReadable: boolean,
  ) {
    this.breaker = new CircuitBreaker(store.name, () => this.recover());
    this.lookups = new Lane(store.concurrency ?? DEFAULT_CONCURRENCY);
    this.writes = new Lane(store.concurrency ?? DEFAULT_CONCURRENCY);
    this.connection = store.open({
      namespace,
      onError: (error) => this.breaker.report(error),
      onWarning: (message) => logger.warn(message),
    });
    this.canClaim = store.combinesCalls === true && 'getOrClaim' in this.connection;
    this.canReplace = store.combinesCalls === true && 'replace' in this.connection;
  }

  readonly get = (key: string): Awaitable<Entry | undefined | Unavailable> =>
    this.isReadable ? this.attempt((connection) => connection.get(key)) : UNAVAILABLE;

  getOrClaim(key: string, leaseTime: number): Awaitable<Entry | Claim | Unavailable> {
    return this.attempt(
      (connection) => connection.getOrClaim!(key, leaseTime),
      (late) => 'since' in late && late.lease && this.release(late.lease),
    );
  }

  /** Nothing if someone else has the lock. */
  lock(key: string): Awaitable<Lease | undefined | Unavailable> {
    return this.attempt(
      (connection) => connection.lock(key, LEASE_TIME),
      (late) => late && this.release(late),
    );
  }

  release(lease: Lease): Awaitable<unknown> {
    return this.write(() => lease.release());
  }

  now(): Awaitable<Stamp | Unavailable> {
    return this.attempt((connection) => andThen(connection.now(), (now) => this.noteStamp(now)));
  }

  noteStamp(stamp: Stamp): Stamp {
    return (this.lastStamp = stamp);
  }

  /** A logical time that is not in the future, and that costs no round trip. */
  recentStamp(): Stamp | undefined {
    if (this.store.name === 'memory') void this.now();
    return this.lastStamp;
  }

  /** Any call but `evict`. `onLate` gets a result that comes after its timeout. */
  attempt<T>(call: Call<T>, onLate?: (result: T) => unknown): Awaitable<T | Unavailable> {
    return this.inLane(this.lookups, call, onLate, PATIENCE);
  }

  /** As `attempt`, but a burst of these holds up no lookup. With `isAwaited`, it is never given up. */
  write<T>(call: Call<T>, isAwaited = false): Awaitable<T | Unavailable> {
    return this.inLane(this.writes, call, undefined, isAwaited ? Infinity : PATIENCE);
  }

  /** Tried even while the breaker is open: other nodes depend on it. */
  evict(tags: readonly string[]): Promise<Stamp> {
    return this.store.timeout === undefined ? this.evictNow(tags) : this.changes.evict(tags);
  }

  /** Only where `canReplace`. If it fails, the tag's eviction is owed. */
  async replace(replacement: Replacement): Promise<boolean> {
    if (this.store.timeout !== undefined) return this.changes.replace(replacement);
    return (await this.replaceNow([replacement]))[0] === true;
  }

  /** While the breaker is open, leaves an eviction to the recovery. Says whether it has. */
  postpone(tags: readonly string[]): boolean {
    if (this.breaker.isOpen) this.owe(tags);
    return this.breaker.isOpen;
  }

  async health(): Promise<StoreHealth> {
    const usage = await this.attempt((connection) => connection.usage());
    return {
      name: this.store.name,
      breaker: this.breaker.isOpen ? 'open' : 'closed',
      errors: this.breaker.errors,
      lastError: this.breaker.lastError,
      pendingEvictions: this.owed.size + this.replaying,
      ...(usage === UNAVAILABLE ? {} : usage),
    };
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.breaker.stop();
    await this.changes.drained;
    if (this.owed.size + this.replaying > 0)
      await this.recover().catch((error) => this.breaker.failed(error));
    await this.connection.close();
  }

  /** A call's time starts with its turn, so that waiting for our own calls opens no breaker. */
  private inLane<T>(
    lane: Lane,
    call: Call<T>,
    onLate: ((result: T) => unknown) | undefined,
    patience: number,
  ): Awaitable<T | Unavailable> {
    if (this.breaker.isOpen || this.closed) return UNAVAILABLE;
    const { timeout } = this.store;
    if (timeout === undefined) return this.run(call, onLate);
    const turn = lane.enter();
    if (!turn) return this.run(call, onLate, lane);
    const deadline = performance.now() + patience * timeout;
    return turn.then(() =>
      this.breaker.isOpen || this.closed || performance.now() > deadline
        ? (lane.leave(), UNAVAILABLE)
        : this.run(call, onLate, lane),
    );
  }

  private run<T>(
    call: Call<T>,
    onLate: ((result: T) => unknown) | undefined,
    lane?: Lane,
  ): Awaitable<T | Unavailable> {
    let result: Awaitable<T>;
    try {
      result = call(this.connection);
    } catch (error) {
      return this.failed(error, lane);
    }
    if (!isPromise(result)) return this.succeeded(result, lane);
    const pending = result;
    return this.bounded(pending).then(
      (value) => this.succeeded(value, lane),
      (error) => (pending.then(onLate).catch(() => undefined), this.failed(error, lane)),
    );
  }

  private succeeded<T>(result: T, lane: Lane | undefined): T {
    this.breaker.succeeded();
    lane?.leave();
    return result;
  }

  private failed(error: unknown, lane: Lane | undefined): Unavailable {
    this.breaker.failed(error);
    lane?.leave();
    return UNAVAILABLE;
  }

  private async evictNow(tags: readonly string[]): Promise<Stamp> {
    const step = this.store.timeout === undefined ? Infinity : TAGS_IN_CALL;
    let done = 0;
    try {
      do this.noteStamp(await this.bounded(this.connection.evict(tags.slice(done, done + step))));
      while ((done += step) < tags.length);
      return this.lastStamp!;
    } catch (error) {
      throw this.unconfirmed(tags.slice(done), error);
    }
  }

  private async replaceNow(replacements: readonly Replacement[]): Promise<boolean[]> {
    const tags = replacements.map(({ tag }) => tag);
    if (this.postpone(tags)) return [];
    try {
      return await this.bounded(this.connection.replace!(replacements));
    } catch (error) {
      throw this.unconfirmed(tags, error);
    }
  }

  private unconfirmed(tags: readonly string[], cause: unknown): Error {
    this.owe(tags);
    this.breaker.report(cause);
    this.breaker.trip();
    return new Error(
      `The ${this.store.name} store did not confirm the eviction (${messageOf(cause)}). ` +
        'This node repeats it before it reads from the store again.',
      { cause },
    );
  }

  private bounded<T>(result: Awaitable<T>): Promise<T> {
    const work = Promise.resolve(result);
    return this.store.timeout === undefined ? work : withTimeout(work, this.store.timeout);
  }

  private owe(tags: readonly string[]): void {
    const { owed } = this;
    if (owed.has(EVERYTHING_TAG)) return;
    for (const tag of tags) owed.add(tag);
    if (owed.size > MAX_OWED_TAGS)
      logger.warn(
        `Over ${MAX_OWED_TAGS} evictions wait for the store, so everything will be evicted.`,
      );
    else if (!owed.has(EVERYTHING_TAG)) return;
    owed.clear();
    owed.add(EVERYTHING_TAG);
  }

  /** A tag leaves `owed` before its call, so that it can be owed again meanwhile. */
  private async recover(): Promise<void> {
    if (this.owed.size === 0) await this.bounded(this.connection.now());
    while (this.owed.size > 0) {
      const some: string[] = [];
      for (const tag of this.owed) if (some.push(tag) === TAGS_IN_CALL) break;
      for (const tag of some) this.owed.delete(tag);
      this.replaying = some.length;
      try {
        await this.bounded(this.connection.evict(some));
      } catch (error) {
        this.owe(some);
        throw error;
      } finally {
        this.replaying = 0;
      }
    }
    this.breaker.reset();
  }
}

type Call<T> = (connection: StoreConnection) => Awaitable<T>;
