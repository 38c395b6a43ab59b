import { andThen } from '../common/index.js';
import type { DatedStamp } from '../dependencies/index.js';
import { UNAVAILABLE } from '../engine/index.js';
import type { GuardedStore } from '../engine/index.js';

/** Samples in one window. More would make `before` more exact, and ask the store more often. */
const SAMPLES = 8;
const SHORTEST_INTERVAL = 25;

/** The store's logical time over the last moments, for data that may be that old. */
export class StampHistory {
  private readonly samples: DatedStamp[] = [];
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly store: GuardedStore,
    private readonly window: number,
  ) {
    this.timer = setInterval(
      () => this.sample(),
      Math.max(SHORTEST_INTERVAL, window / SAMPLES),
    ).unref();
    this.sample();
  }

  /** A time at least one window before `moment`, if one is known. */
  before(moment: number): DatedStamp | undefined {
    return this.samples.findLast(({ at }) => at <= moment - this.window);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private sample(): void {
    void andThen(this.store.now(), (stamp) => {
      if (
        stamp !== UNAVAILABLE &&
        this.samples.push({ stamp, at: performance.now() }) > 8 * SAMPLES
      )
        this.samples.shift();
    });
  }
}
