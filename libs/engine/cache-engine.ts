import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { memoryStore } from '../stores/index.js';
import type { CacheStore, Claim, Entry, Lease, Stamp } from '../stores/index.js';
import { Fill } from './fill.js';
import { Flight } from './flight.js';
import { GuardedStore, UNAVAILABLE } from './guarded-store.js';
import type { Unavailable } from './guarded-store.js';
import { LEASE_TIME, RENEWAL_INTERVAL, pollDelay } from './leases.js';
import { OutageRuns } from './outage-runs.js';
import { isEntry } from './query.js';
import type { Found, Getter, Query, Resolution } from './query.js';
import { EVERYTHING_TAG } from './tags.js';

/** A request outlasts this many computations that store nothing, then runs by itself. */
const MAX_WAITS = 3;
/** A refresh has no caller to time it out, so it holds its key at least this long. */
const MIN_REFRESH_TIME = 10_000;
const STORE_DOWN: Resolution = { state: 'unavailable' };

/**
 * Lookup, single flight, stale windows and eviction. Waiters never take the result from the
 * request that computed it: they read the store again, so the fence has the last word.
 */
export class CacheEngine {
  readonly store: GuardedStore;
  private readonly flights = new Map<string, Flight>();
  /** Keys whose last result could not be stored. Requests for them do not queue up. */
  private readonly uncacheable = new LRUCache<string, true>({
    maxSize: 2 ** 20,
    sizeCalculation: (_, key) => 2 * key.length + 100,
    ttl: 30_000,
  });
  /** One timer for all flights: two for each would make every miss dearer. */
  private readonly ticker = setInterval(() => this.tendFlights(), RENEWAL_INTERVAL).unref();
  private readonly outageRuns: OutageRuns;
  private localEngine?: CacheEngine;

  constructor(
    store: CacheStore,
    readonly namespace: string,
    /** With `false`, the engine only evicts. */
    readonly enabled = true,
  ) {
    this.store = new GuardedStore(store, namespace, enabled);
    this.outageRuns = new OutageRuns(this.store);
  }

  /** An engine in this process's memory alone, made on first use. `evict` reaches it too. */
  get local(): CacheEngine {
    return (this.localEngine ??= new CacheEngine(memoryStore(), this.namespace, this.enabled));
  }

  resolve(query: Query): Awaitable<Resolution> {
    if (!this.enabled) return STORE_DOWN;
    if (this.store.canClaim) return this.orShareRun(query, this.resolveInOneTrip(query));
    return andThen(query.read(), (found) => {
      const served = this.serve(query, found, false);
      return served && served !== STORE_DOWN
        ? served
        : this.orShareRun(query, served ?? this.miss(query, found));
    });
  }

  /** For stale-if-error. Reads again, because the entry may have been evicted since the miss. */
  async fallback(query: Query, staleWindow: number): Promise<Entry | undefined> {
    const found = await query.read();
    return isEntry(found) && Date.now() < found.staleAt + staleWindow ? found : undefined;
  }

  /** A fill outside single flight, fenced from `since`. */
  fillSince(since: Stamp, key: string, tags: readonly string[]): Fill {
    return this.createFill(since, key, new Set([EVERYTHING_TAG, ...tags]), undefined);
  }

  /** Evicts here and in `local`. Rejects if the store does not confirm. */
  async evict(tags: readonly string[]): Promise<Stamp> {
    await this.localEngine?.evict(tags);
    try {
      return await this.evictFromStore(tags);
    } finally {
      // Each may be filled from the other while they differ.
      if (this.localEngine) await this.localEngine.evict(tags);
    }
  }

  /** Evicts from this engine's store alone. */
  async evictFromStore(tags: readonly string[]): Promise<Stamp> {
    try {
      return await this.store.evict(tags);
    } finally {
      this.endFlightsWith(tags);
    }
  }

  /** Evicts `tag` and stores the entry, so that no reader finds neither. Only where the store can. */
  async replace(key: string, entry: Entry, tag: string): Promise<boolean> {
    try {
      return await this.store.replace({ key, entry, tag });
    } finally {
      this.endFlightsWith([tag]);
    }
  }

  /** Nest calls this on `app.close()`. */
  async onApplicationShutdown(): Promise<void> {
    clearInterval(this.ticker);
    for (const flight of [...this.flights.values()]) flight.end('uncacheable');
    await Promise.all([this.store.close(), this.localEngine?.onApplicationShutdown()]);
  }

  /** The store will refuse what these flights compute, so nobody should wait for them. */
  private endFlightsWith(tags: readonly string[]): void {
    for (const flight of this.flights.values())
      if (tags.some((tag) => flight.hasTag(tag))) flight.end('failed');
  }

  /** The read that finds nothing also takes the lock and notes the time. */
  private resolveInOneTrip(query: Query): Awaitable<Resolution> {
    let claim: Claim | undefined;
    const get: Getter = (key) => {
      const wantsLock =
        query.lockTimeout > 0 && !this.flights.has(key) && !this.uncacheable.has(key);
      return andThen(this.store.getOrClaim(key, wantsLock ? LEASE_TIME : 0), (found) =>
        found !== UNAVAILABLE && 'since' in found ? void (claim = found) : found,
      );
    };
    return andThen(query.read(get), (found) => {
      if (!claim) return this.serve(query, found, false) ?? this.miss(query, found);
      const { lease } = claim;
      const since = this.store.noteStamp(claim.since);
      if (lease && !this.flights.has(query.key)) {
        const flight = this.takeOff(query, query.lockTimeout, lease);
        return this.begin(query, found, since, flight);
      }
      if (lease) void this.store.release(lease);
      return this.miss(query, found, since);
    });
  }

  private orShareRun(query: Query, resolution: Awaitable<Resolution>): Awaitable<Resolution> {
    return andThen(resolution, (each) => (each === STORE_DOWN ? this.shareRun(query) : each));
  }

  private async shareRun(query: Query): Promise<Resolution> {
    const runsAlone =
      query.lockTimeout === 0 || query.fenceBeforeWaiting || query.leavesOutageToNext;
    for (
      let waits = 0;
      waits < MAX_WAITS && !runsAlone && !this.uncacheable.has(query.key);
      waits++
    ) {
      const tags = tagsOf(query);
      const { collected, run } = await this.outageRuns.join(query, tags);
      if (typeof run !== 'string') {
        const fill = Object.assign(this.createFill('', query.key, tags, run), { collected });
        return { state: 'miss', fill, expired: undefined };
      }
      const entry = await query.read((key) => collected.get(key));
      if (isEntry(entry)) return { state: 'shared', entry };
      // A response that varies may be another's. Then the query has learnt its own key.
      if (run === 'uncacheable') break;
    }
    return STORE_DOWN;
  }

  private serve(query: Query, found: Found, coalesced: boolean): Resolution | undefined {
    if (found === UNAVAILABLE) return STORE_DOWN;
    if (found === undefined) return undefined;
    const state = query.judge(found, Date.now());
    if (state === 'expired') return undefined;
    if (state === 'stale' && !this.flights.has(query.key)) void this.refresh(query);
    return { state, entry: found, coalesced };
  }

  /** With a store in memory and nobody to wait for, this too is synchronous. */
  private miss(query: Query, found: Found, since?: Stamp): Awaitable<Resolution> {
    if (query.lockTimeout === 0 || this.uncacheable.has(query.key))
      return this.begin(query, found, since);
    const deadline = performance.now() + query.lockTimeout;
    return this.flights.has(query.key)
      ? this.follow(query, found, deadline)
      : this.lead(query, deadline);
  }

  private async follow(query: Query, found: Found, deadline: number): Promise<Resolution> {
    const since = query.fenceBeforeWaiting ? await this.store.now() : undefined;
    for (let waits = 0; waits < MAX_WAITS && since !== UNAVAILABLE; waits++) {
      if (performance.now() >= deadline || this.uncacheable.has(query.key)) break;
      const flight = this.flights.get(query.key);
      if (!flight) return this.lead(query, deadline, since);
      const outcome = await flight.wait(deadline);
      found = await query.read();
      const served = this.serve(query, found, true);
      if (served) return served;
      if (outcome === 'uncacheable') break;
    }
    return this.begin(query, found, since);
  }

  /** First in this process. Another node may still be ahead, so it waits for the store's lock. */
  private lead(query: Query, deadline: number, since?: Since): Awaitable<Resolution> {
    const { key } = query;
    const flight = this.takeOff(query, query.lockTimeout);
    const decide = (found: Found, attempt: number): Awaitable<Resolution> => {
      const served = this.serve(query, found, true);
      if (served) return served;
      const timeLeft = deadline - performance.now();
      if (flight.lease || timeLeft <= 0) return this.begin(query, found, since, flight);
      return andThen(
        since ?? (query.fenceBeforeWaiting ? this.store.now() : undefined),
        (stamp) => {
          since = stamp;
          return sleep(Math.min(pollDelay(attempt), timeLeft)).then(() => tryLock(attempt + 1));
        },
      );
    };
    const tryLock = (attempt: number): Awaitable<Resolution> =>
      andThen(this.store.lock(key), (lease) => {
        if (lease === UNAVAILABLE) return STORE_DOWN;
        if (lease) flight.holds(lease);
        // The result may have been stored between our miss and now.
        return andThen(query.read(), (found) => decide(found, attempt));
      });
    return andThen(tryLock(0), (resolution) => {
      if (resolution.state !== 'miss') flight.end('failed');
      return resolution;
    });
  }

  private begin(
    query: Query,
    found: Found,
    earlier?: Since,
    flight?: Flight,
  ): Awaitable<Resolution> {
    return andThen(earlier ?? this.store.now(), (since) => {
      if (since === UNAVAILABLE) return STORE_DOWN;
      const fill = this.createFill(since, query.key, flight?.tags ?? tagsOf(query), flight);
      return { state: 'miss', fill, expired: isEntry(found) ? found : undefined };
    });
  }

  private async refresh(query: Query): Promise<void> {
    let flight: Flight | undefined;
    let fill: Fill | undefined;
    try {
      flight = this.takeOff(query, Math.max(query.lockTimeout, MIN_REFRESH_TIME));
      const lease = await this.store.lock(query.key);
      if (typeof lease !== 'object') return;
      flight.holds(lease);
      const found = await query.read();
      if (!isEntry(found) || query.judge(found, Date.now()) === 'fresh') return;
      const begun = await this.begin(query, found, undefined, flight);
      if (begun.state === 'miss') await query.refresh((fill = begun.fill), found);
    } catch {
      // The stale entry serves until its window ends. The next miss then meets the error itself.
    } finally {
      if (fill) fill.abandon('failed');
      else flight?.end('failed');
    }
  }

  private takeOff(query: Query, timeLimit: number, lease?: Lease): Flight {
    const { key } = query;
    const deadline = performance.now() + timeLimit;
    const flight = new Flight(key, tagsOf(query), deadline, this.store, () =>
      this.flights.delete(key),
    );
    flight.lease = lease;
    this.flights.set(key, flight);
    return flight;
  }

  private tendFlights(): void {
    for (const flight of this.flights.values()) {
      const { lease } = flight;
      if (flight.deadline <= performance.now()) flight.end('failed');
      else if (lease) void this.store.attempt(() => lease.renew());
    }
  }

  private createFill(since: Stamp, key: string, tags: Set<string>, flight?: Flight): Fill {
    return new Fill(this.store, since, tags, flight, (outcome) => {
      if (outcome === 'uncacheable') this.uncacheable.set(key, true);
      else this.uncacheable.delete(key);
    });
  }
}

type Since = Stamp | Unavailable;

function tagsOf(query: Query): Set<string> {
  const tags = new Set<string>().add(EVERYTHING_TAG);
  for (const tag of query.tags()) tags.add(tag);
  return tags;
}
