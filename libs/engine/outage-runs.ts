import { MAX_TIMER_DELAY } from '../options/index.js';
import type { Entry } from '../stores/index.js';
import { Flight } from './flight.js';
import type { FlightOutcome } from './flight.js';
import type { GuardedStore } from './guarded-store.js';
import type { Query } from './query.js';

/** The requests for one key that have arrived during a run. They share the next one. */
class Group {
  readonly collected = new Map<string, Entry>();
  flight?: Flight;
  /** Resolves when the run before theirs has ended. */
  readonly turn: Promise<void>;
  begin!: () => void;
  size = 0;

  constructor() {
    this.turn = new Promise((resolve) => (this.begin = resolve));
  }
}

/**
 * Keeps an outage from becoming a stampede. With no store, nothing tells whether a result has been
 * evicted, so a request shares only a run that began after it arrived.
 */
export class OutageRuns {
  /** For each key that has a run. */
  private readonly nextGroups = new Map<string, Group>();

  constructor(private readonly store: GuardedStore) {}

  /** The first of a group gets a flight to lead, and the others get its outcome. */
  async join(
    query: Query,
    tags: Set<string>,
  ): Promise<{ collected: Map<string, Entry>; run: Flight | FlightOutcome }> {
    const { key, lockTimeout } = query;
    const waiting = this.nextGroups.get(key);
    const group = waiting ?? new Group();
    group.size++;
    if (waiting) await group.turn;
    const { collected } = group;
    if (group.flight) return { collected, run: await group.flight.wait(group.flight.deadline) };
    const next = new Group();
    this.nextGroups.set(key, next);
    const timer = setTimeout(
      () => group.flight?.end('failed'),
      Math.min(lockTimeout, MAX_TIMER_DELAY),
    ).unref();
    group.flight = new Flight(key, tags, performance.now() + lockTimeout, this.store, () => {
      clearTimeout(timer);
      if (next.size === 0) this.nextGroups.delete(key);
      next.begin();
    });
    return { collected, run: group.flight };
  }
}
