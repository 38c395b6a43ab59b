import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_TIMER_DELAY } from '../../options/index.js';

/** The pause after a pass is this many times as long as the pass. */
const REST_FACTOR = 10;

/** Frees what evictions have left behind: soon after one, but with a small share of the time. */
export class Sweeper {
  private timer?: NodeJS.Timeout;
  private isDue = false;
  private isStopped = false;

  /** `pass` calls `goOn` between its steps, and ends when that gives false. */
  constructor(
    private readonly pass: (goOn: () => Promise<boolean>) => Promise<unknown>,
    private readonly delay: number,
  ) {}

  schedule(delay = this.delay): void {
    this.isDue = true;
    if (!this.isStopped)
      this.timer ??= setTimeout(() => void this.run(), Math.min(delay, MAX_TIMER_DELAY)).unref();
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  private async run(): Promise<void> {
    const start = performance.now();
    let stepStart = start;
    const goOn = async (): Promise<boolean> => {
      await sleep(performance.now() - stepStart, undefined, { ref: false });
      stepStart = performance.now();
      return !this.isStopped;
    };
    this.isDue = false;
    // A store that fails is reported by the requests that meet it.
    await this.pass(goOn).catch(() => (this.isDue = true));
    this.timer = undefined;
    if (this.isDue) this.schedule(Math.max(this.delay, REST_FACTOR * (performance.now() - start)));
  }
}
