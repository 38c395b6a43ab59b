import { isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import type { Entry, Stamp, StoreConnection } from '../stores/index.js';
import type { Flight, FlightOutcome } from './flight.js';
import type { GuardedStore } from './guarded-store.js';
import { MAX_TAGS } from './tags.js';

export interface Write extends Omit<Entry, 'tags' | 'decoded'> {
  readonly key: string;
  /** Instead of the fill's own. */
  readonly tags?: readonly string[];
  /** Instead of the plain `set`, for a store that takes more arguments. */
  readonly set?: (connection: StoreConnection, entry: Entry, since: Stamp) => Awaitable<boolean>;
}

/**
 * The right to store one result. It carries the logical time from before the work began: that is
 * the fence. Its holder calls `commit` or `abandon`; only the first call counts.
 */
export class Fill {
  private settled = false;

  constructor(
    private readonly store: GuardedStore,
    private readonly since: Stamp,
    readonly tags: Set<string>,
    private readonly flight: Flight | undefined,
    private readonly onSettled: (outcome: FlightOutcome) => void,
  ) {}

  get hasWaiters(): boolean {
    return this.flight?.hasWaiters ?? false;
  }

  get isSettled(): boolean {
    return this.settled;
  }

  /** Says whether the store took every write. Never rejects. */
  async commit(pending: Awaitable<readonly Write[]>): Promise<boolean> {
    if (this.tags.size > MAX_TAGS) this.abandon('uncacheable');
    if (this.settled) return false;
    this.settled = true;
    const writes = isPromise(pending) ? await pending.catch(() => []) : pending;
    const results = await Promise.all(writes.map((write) => Promise.resolve(this.write(write))));
    const stored = results.length > 0 && results.every((result) => result === true);
    this.finish(stored ? 'stored' : 'failed');
    return stored;
  }

  abandon(outcome: Exclude<FlightOutcome, 'stored'>): void {
    if (this.settled) return;
    this.settled = true;
    this.finish(outcome);
  }

  private write({ key, set, tags = [...this.tags], ...content }: Write): Awaitable<unknown> {
    const entry = { ...content, tags };
    return this.store.attempt((connection) =>
      set ? set(connection, entry, this.since) : connection.set(key, entry, this.since),
    );
  }

  private finish(outcome: FlightOutcome): void {
    this.onSettled(outcome);
    this.flight?.end(outcome);
  }
}
