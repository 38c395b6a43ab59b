import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import type { CacheStore, Entry, Stamp, StoreConnection, StoreUsage } from '../stores/index.js';
import { CircuitBreaker, messageOf } from './circuit-breaker.js';
import { EVERYTHING_TAG } from './tags.js';
import { withTimeout } from './with-timeout.js';

/** The result of a store call that failed, timed out, or was not tried. */
export const UNAVAILABLE = Symbol('store unavailable');
export type Unavailable = typeof UNAVAILABLE;

/** Past this many, the evictions that are owed become one eviction of everything. */
const MAX_OWED_TAGS = 1000;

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
  private readonly connection: StoreConnection;
  private readonly breaker: CircuitBreaker;
  private owed = new Set<string>();
  private closed = false;
  private lastStamp?: Stamp;

  constructor(
    private readonly store: CacheStore,
    namespace: string,
    private readonly isReadable: boolean,
  ) {
    this.breaker = new CircuitBreaker(store.name, () => this.recover());
    this.connection = store.open({ namespace, onError: (error) => this.breaker.report(error) });
  }

  get(key: string): Awaitable<Entry | undefined | Unavailable> {
    return this.isReadable ? this.attempt((connection) => connection.get(key)) : UNAVAILABLE;
  }

  now(): Awaitable<Stamp | Unavailable> {
    return this.attempt((connection) => andThen(connection.now(), (now) => (this.lastStamp = now)));
  }

  /** A logical time that is not in the future, and that costs no round trip. */
  recentStamp(): Stamp | undefined {
    if (this.store.name === 'memory') void this.now();
    return this.lastStamp;
  }

  /** Any call but `evict`. */
  attempt<T>(call: (connection: StoreConnection) => Awaitable<T>): Awaitable<T | Unavailable> {
    if (this.breaker.isOpen || this.closed) return UNAVAILABLE;
    try {
      const result = call(this.connection);
      if (isPromise(result)) return this.bounded(result).then(this.succeeded, this.failed);
      return this.succeeded(result);
    } catch (error) {
      return this.failed(error);
    }
  }

  /** Tried even while the breaker is open: other nodes depend on it. */
  async evict(tags: readonly string[]): Promise<Stamp> {
    try {
      return (this.lastStamp = await this.bounded(this.connection.evict(tags)));
    } catch (error) {
      this.owe(tags);
      this.breaker.report(error);
      this.breaker.trip();
      throw new Error(
        `The ${this.store.name} store did not confirm the eviction (${messageOf(error)}). ` +
          'This node repeats it before it reads from the store again.',
        { cause: error },
      );
    }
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
      pendingEvictions: this.owed.size,
      ...(usage === UNAVAILABLE ? {} : usage),
    };
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.breaker.stop();
    if (this.owed.size > 0) await this.recover().catch(this.failed);
    await this.connection.close();
  }

  private readonly succeeded = <T>(result: T): T => {
    this.breaker.succeeded();
    return result;
  };

  private readonly failed = (error: unknown): Unavailable => {
    this.breaker.failed(error);
    return UNAVAILABLE;
  };

  private bounded<T>(result: Awaitable<T>): Promise<T> {
    const work = Promise.resolve(result);
    return this.store.timeout === undefined ? work : withTimeout(work, this.store.timeout);
  }

  /** Makes a new set each time, so that `recover` can tell whether more was owed meanwhile. */
  private owe(tags: readonly string[]): void {
    const owed = new Set([...this.owed, ...tags]);
    const everything = owed.size > MAX_OWED_TAGS || owed.has(EVERYTHING_TAG);
    this.owed = everything ? new Set([EVERYTHING_TAG]) : owed;
  }

  private async recover(): Promise<void> {
    const { owed, connection } = this;
    await this.bounded(owed.size > 0 ? connection.evict([...owed]) : connection.now());
    if (this.owed !== owed) return;
    this.owed = new Set();
    this.breaker.reset();
  }
}
