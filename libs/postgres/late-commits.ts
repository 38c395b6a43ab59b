import { Transaction } from './transaction.js';

/** Milliseconds. The pauses between evictions double from the first to the longest. */
const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 15_000;
const PATIENCE = 5 * 60_000;

/** Writes whose answer was lost. They may be committed at any time, so their eviction is repeated. */
export class LateCommits {
  private readonly pending = new Transaction();
  private addedAt = 0;
  private pause = Infinity;
  private timer?: NodeJS.Timeout;

  constructor(private readonly evictTags: (tags: readonly string[]) => unknown) {}

  add(tags: readonly string[]): void {
    this.pending.add(tags);
    this.addedAt = performance.now();
    if (this.pause > FIRST_PAUSE) this.repeatAfter(FIRST_PAUSE);
  }

  evict(): void {
    if (this.pending.tags.size > 0) this.evictTags([...this.pending.tags]);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.pause = Infinity;
    this.pending.tags.clear();
  }

  private repeatAfter(pause: number): void {
    clearTimeout(this.timer);
    this.pause = pause;
    this.timer = setTimeout(() => {
      this.evict();
      if (performance.now() - this.addedAt > PATIENCE) this.stop();
      else this.repeatAfter(Math.min(2 * pause, LONGEST_PAUSE));
    }, pause).unref();
  }
}
