import { allOf, andThen } from '../common/index.js';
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

/** What a computation finds out on its way. */
export interface Findings {
  readonly tags: ReadonlySet<string>;
  /** It has used data from before its fill, so the fence must start at this earlier time. */
  readonly since?: { readonly stamp: Stamp };
  onSettled?(): void;
}

/**
 * The right to store one result. It carries the logical time from before the work began: that is
 * the fence. Its holder calls `commit` or `abandon`; only the first call counts.
 */
export class Fill {
  /** Set while the store is down: the writes go here, for the requests that share this run. */
  collected?: Map<string, Entry>;
  private settled = false;
  private findings?: Findings;

  constructor(
    private readonly store: GuardedStore,
    private since: Stamp,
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

  /** The entry also gets whatever has been found by the time of `commit`. */
  follow(findings: Findings): void {
    this.findings = findings;
    if (this.flight) this.flight.lateTags = findings.tags;
  }

  /** Says whether the store took every write. Never fails. */
  commit(writes: readonly Write[]): Awaitable<boolean> {
    for (const tag of this.findings?.tags ?? []) this.tags.add(tag);
    this.since = this.findings?.since?.stamp ?? this.since;
    if (this.tags.size > MAX_TAGS) this.abandon('uncacheable');
    if (this.settled) return false;
    this.settled = true;
    return andThen(allOf(writes.map((write) => this.write(write))), (results) => {
      const stored = results.every((result) => result === true);
      this.finish(stored ? 'stored' : 'failed');
      return stored;
    });
  }

  abandon(outcome: FlightOutcome): void {
    if (this.settled) return;
    this.settled = true;
    this.finish(outcome);
  }

  private write({
    key,
    set,
    tags,
    payload,
    storedAt,
    staleAt,
    deleteAt,
  }: Write): Awaitable<unknown> {
    const entry = { payload, tags: tags ?? [...this.tags], storedAt, staleAt, deleteAt };
    const { flight, since } = this;
    if (this.collected) return Boolean(this.collected.set(key, entry));
    const lease = flight?.key === key && !set ? flight.lease : undefined;
    if (!lease?.setAndRelease) {
      const isAwaited = this.findings === undefined;
      return this.store.write(
        (connection) => (set ? set(connection, entry, since) : connection.set(key, entry, since)),
        isAwaited,
      );
    }
    flight!.lease = undefined;
    return this.store.write(() => lease.setAndRelease!(entry, since));
  }

  private finish(outcome: FlightOutcome): void {
    this.onSettled(outcome);
    this.findings?.onSettled?.();
    this.flight?.end(outcome);
  }
}
