import { Logger } from '@nestjs/common';
import { messageOf, withTimeout } from '../../engine/index.js';
import { parseHttpDate } from '../../http/index.js';
import { MAX_TIMER_DELAY, toMilliseconds } from '../../options/index.js';
import type { CachePurger } from './cache-purger.js';

/** This many of the longest keys fit the 8 kB that Varnish allows a header. */
const KEYS_PER_CALL = 30;
/** Past this many, the keys that wait become one purge of everything. */
const MAX_PENDING_KEYS = 10_000;
const FIRST_PAUSE = 50;
/** The longest pause after a failure while an eviction waits, and while none does. */
const LONGEST_PAUSE = { awaited: 1000, unattended: 30_000 };
const LONGEST_RETRY_AFTER = 3_600_000;

const logger = new Logger('Purging');

interface Caller {
  /** Those of its keys that no purge has taken since it came. */
  readonly keys: Set<string>;
  readonly deadline: number;
  failures: number;
  resolve(): void;
  reject(error: Error): void;
}

/** One purger's work, a call at a time. Keys are merged while they wait, and stay until confirmed. */
export class PurgeQueue {
  private readonly pending = new Set<string>();
  private readonly callers = new Set<Caller>();
  private readonly timeout: number;
  private readonly retries: number;
  private readonly callInterval: number;
  private calling?: Promise<void>;
  private timer?: NodeJS.Timeout;
  private failures = 0;
  private lastError: unknown;
  private calledAt = -Infinity;
  private endedAt = -Infinity;
  /** From `Retry-After`. */
  private forbiddenUntil = 0;
  private isClosed = false;

  constructor(
    private readonly purger: CachePurger,
    private readonly everything: string,
  ) {
    this.timeout = toMilliseconds(purger.timeout ?? 2);
    this.retries = purger.retries ?? 2;
    this.callInterval = toMilliseconds(purger.callInterval ?? 0);
  }

  /** Rejects once it has waited long enough. The purge is then still repeated. */
  add(keys: readonly string[]): Promise<void> {
    if (keys.length === 0) return Promise.resolve();
    const own = new Set(this.pending.has(this.everything) ? [this.everything] : keys);
    const deadline = performance.now() + (this.retries + 1) * this.timeout;
    const purged = new Promise<void>((resolve, reject) =>
      this.callers.add({ keys: own, deadline, failures: 0, resolve, reject }),
    );
    this.keep(own);
    this.schedule();
    return purged;
  }

  /** Sends what it can at once. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.timer);
    await this.calling;
    const deadline = performance.now() + this.timeout;
    while (
      this.pending.size > 0 &&
      this.forbiddenUntil <= performance.now() &&
      performance.now() < deadline
    ) {
      await this.call();
      if (this.failures > 0) break;
    }
    if (this.pending.size > 0)
      logger.error(
        `The application is closing, and ${this.purger.name} has not confirmed the purge of ${this.pending.size} keys.`,
      );
    this.giveUpOn(() => true);
  }

  private keep(keys: Iterable<string>): void {
    const { pending, everything } = this;
    for (const key of keys) pending.add(key);
    if (pending.size > MAX_PENDING_KEYS)
      logger.warn(
        `Over ${MAX_PENDING_KEYS} keys wait for ${this.purger.name}, so everything will be purged.`,
      );
    else if (pending.size === 1 || !pending.has(everything)) return;
    for (const set of [pending, ...[...this.callers].map((caller) => caller.keys)]) {
      set.clear();
      set.add(everything);
    }
  }

  private schedule(): void {
    if (this.calling || this.pending.size === 0) return;
    const longest = this.callers.size > 0 ? LONGEST_PAUSE.awaited : LONGEST_PAUSE.unattended;
    const pause = this.failures > 0 ? Math.min(FIRST_PAUSE * 2 ** (this.failures - 1), longest) : 0;
    const allowedAt = Math.max(this.forbiddenUntil, this.calledAt + this.callInterval);
    this.giveUpOn(({ deadline }) => allowedAt > deadline);
    clearTimeout(this.timer);
    const wait = Math.max(allowedAt, this.endedAt + pause) - performance.now();
    const start = (): void => {
      this.calling = Promise.resolve()
        .then(() => this.call())
        .then(() => {
          this.calling = undefined;
          if (!this.isClosed) this.schedule();
        });
    };
    if (wait <= 0) return start();
    // A timer may fire a little early, so the time is looked at again.
    this.timer = setTimeout(() => this.schedule(), Math.min(Math.ceil(wait), MAX_TIMER_DELAY));
    if (this.callers.size === 0) this.timer.unref();
  }

  /** A key leaves `pending` before its call, so that an eviction meanwhile gets a call of its own. */
  private async call(): Promise<void> {
    const keys = [...this.pending].slice(0, this.purger.keysPerCall ?? KEYS_PER_CALL);
    for (const key of keys) this.pending.delete(key);
    const [callers, stop] = [[...this.callers], new AbortController()];
    this.calledAt = performance.now();
    try {
      await withTimeout(Promise.resolve(this.purger.purge(keys, stop.signal)), this.timeout);
      this.failures = 0;
      this.lastError = undefined;
      for (const caller of callers) {
        for (const key of keys) caller.keys.delete(key);
        if (caller.keys.size === 0 && this.callers.delete(caller)) caller.resolve();
      }
    } catch (error) {
      stop.abort();
      this.failures++;
      this.lastError = error;
      this.forbiddenUntil = performance.now() + retryAfterOf(error);
      this.keep(keys);
      for (const caller of callers) caller.failures++;
      this.giveUpOn(({ failures }) => failures > this.retries);
    }
    this.endedAt = performance.now();
  }

  private giveUpOn(hasWaitedEnough: (caller: Caller) => boolean): void {
    const { lastError: cause = 'other purges are ahead of it' } = this;
    for (const caller of this.callers) {
      if (!hasWaitedEnough(caller)) continue;
      this.callers.delete(caller);
      const sequel = this.isClosed ? '' : ' This node repeats it until it does.';
      caller.reject(
        new Error(
          `The purger ${this.purger.name} did not confirm the eviction (${messageOf(cause)}).${sequel}`,
          { cause },
        ),
      );
    }
  }
}

/** RFC 9110 section 10.2.3: seconds, or a date. */
function retryAfterOf(error: unknown): number {
  const given = (error as { retryAfter?: string | number } | null | undefined)?.retryAfter;
  const wait = Number(given) * 1000 || (parseHttpDate(String(given)) ?? 0) - Date.now();
  return Math.min(Math.max(wait, 0), LONGEST_RETRY_AFTER);
}
