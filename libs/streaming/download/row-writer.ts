import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BodySink } from '../../platform/index.js';
import type { ClientWatch } from '../client-watch.js';
import type { RowEncoder } from './row-encoder.js';
import type { RowSource } from './row-source.js';

/** The characters that make a write worth its system call. */
const BATCH_SIZE = 64 * 1024;

/** How long a row waits for others to share its write, in milliseconds. */
const BATCH_DELAY = 2;

/** The same for a source that computes without pause, and so lets no timer run. */
const BUSY_DELAY = 20;

const isPowerOfTwo = (count: number): boolean => (count & (count - 1)) === 0;

/** Moves rows to a response in large writes, no faster than the client reads them. */
export class RowWriter {
  private timer?: NodeJS.Timeout;
  private mustPause = false;
  private resume?: () => void;

  constructor(
    private readonly encoder: RowEncoder,
    private readonly sink: BodySink,
    private readonly response: ServerResponse & { flush?: () => void },
    private readonly watch: ClientWatch,
  ) {}

  /** Writes what the encoder holds, then the rest of `source`. False if it had to stop early. */
  async writeAll(source: RowSource): Promise<boolean> {
    const { signal } = this.watch;
    this.flush();
    // One listener for good: under the `compression` middleware, they cannot be removed.
    this.response.on('drain', () => this.wake());
    void this.watch.closed.then(() => this.wake());
    try {
      for (;;) {
        if (this.mustPause) await new Promise<void>((resolve) => (this.resume = resolve));
        // A fast client drains within the same turn, which would leave none for other requests.
        await nextTurn();
        if (signal.aborted) return false;
        if (!(await this.gather(source))) break;
        this.flush();
      }
    } finally {
      clearTimeout(this.timer);
    }
    // A source may end early, and quietly, on the signal. That is not the whole response.
    if (!signal.aborted) this.sink.end(Buffer.from(this.encoder.finish()));
    return true;
  }

  /** Reads rows until it is time to write or to pause. False once the source has ended. */
  private async gather(source: RowSource): Promise<boolean> {
    const due = Date.now() + BUSY_DELAY;
    for (let count = 1; ; count++) {
      const row = await source.next();
      if (row.done) return false;
      const size = this.encoder.add(row.value);
      if (size >= BATCH_SIZE || this.mustPause) return true;
      // Reading the clock for every small row would cost nearly a tenth of the time.
      if (isPowerOfTwo(count) && Date.now() > due) return true;
      this.timer ??= setTimeout(() => this.flush(), BATCH_DELAY);
    }
  }

  private flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const text = this.encoder.take();
    if (text === '' || this.watch.signal.aborted) return;
    // With the client gone, the rows are for the requests that wait on the cache: no 'drain' comes.
    this.mustPause = this.sink.write(Buffer.from(text)) === false && !this.watch.isClosed;
    // The `compression` middleware holds everything back until it is told not to.
    this.response.flush?.();
  }

  private wake(): void {
    this.mustPause = false;
    this.resume?.();
  }
}
