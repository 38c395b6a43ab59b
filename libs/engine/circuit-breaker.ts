import { Logger } from '@nestjs/common';

const FAILURES_TO_OPEN = 3;
const PROBE_INTERVAL = 250;
/** A store that fails now and then, without opening the breaker, is logged once in this time. */
const LOG_INTERVAL = 60_000;
/** Failures this close together belong to one outage. */
const SAME_OUTAGE = 5000;
/** A full Redis passes every probe and refuses every write. That is logged only so many times. */
const LOGGED_RELAPSES = 2;

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.message || ((error as NodeJS.ErrnoException).code ?? error.name);
}

/** While open, no request waits for the store; a background probe finds out when it is back. */
export class CircuitBreaker {
  isOpen = false;
  errors = 0;
  lastError?: string;

  private readonly logger = new Logger('CacheStore');
  private failuresInARow = 0;
  private loggedAt = -Infinity;
  private resetAt = -Infinity;
  private relapses = 0;
  private probeTimer?: NodeJS.Timeout;
  private stopped = false;

  /** `probe` calls `reset` once the store can be trusted. */
  constructor(
    private readonly storeName: string,
    private readonly probe: () => Promise<void>,
  ) {}

  succeeded(): void {
    this.failuresInARow = 0;
  }

  failed(error: unknown): void {
    this.report(error);
    if (++this.failuresInARow >= FAILURES_TO_OPEN) this.trip();
  }

  /** Counts and logs a failure without holding it against the store. */
  report(error: unknown): void {
    this.errors++;
    this.lastError = messageOf(error);
    if (!this.isOpen) this.warnUnlessWithin(LOG_INTERVAL);
  }

  trip(): void {
    if (this.isOpen) return;
    this.relapses = performance.now() - this.resetAt < SAME_OUTAGE ? this.relapses + 1 : 0;
    this.warnUnlessWithin(this.relapses > LOGGED_RELAPSES ? LOG_INTERVAL : SAME_OUTAGE);
    this.isOpen = true;
    this.scheduleProbe();
  }

  reset(): void {
    if (!this.isOpen) return;
    clearTimeout(this.probeTimer);
    this.isOpen = false;
    this.failuresInARow = 0;
    this.resetAt = performance.now();
    if (this.relapses >= LOGGED_RELAPSES) return;
    this.loggedAt = -Infinity;
    this.logger.log(`The ${this.storeName} store answers again. Caching has resumed.`);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.probeTimer);
  }

  private warnUnlessWithin(interval: number): void {
    if (this.stopped || performance.now() - this.loggedAt < interval) return;
    this.loggedAt = performance.now();
    this.logger.warn(
      `The ${this.storeName} store failed (${this.lastError}). Requests that it cannot serve run uncached.`,
    );
  }

  private scheduleProbe(): void {
    clearTimeout(this.probeTimer);
    if (this.stopped || !this.isOpen) return;
    const again = (): void => this.scheduleProbe();
    this.probeTimer = setTimeout(
      () => void this.probe().then(again, again),
      PROBE_INTERVAL,
    ).unref();
  }
}
