import { Subject, takeUntil } from 'rxjs';
import type { Observable } from 'rxjs';
import type { Awaitable } from '../../common/index.js';
import type { RowSource } from './row-source.js';

/** An Observable cannot be paused, so this is all that bounds the memory that it takes. */
const MAX_WAITING_ROWS = 1_000_000;

export class ObservableSource implements RowSource {
  private readonly stop = new Subject<void>();
  private arrived: unknown[] = [];
  /** Oldest last, so that taking a row moves no other. */
  private leaving: unknown[] = [];
  private subscribed = false;
  private ended = false;
  private failure?: { error: unknown };
  private wake?: () => void;

  constructor(private readonly rows: Observable<unknown>) {}

  next(): Awaitable<IteratorResult<unknown>> {
    if (!this.subscribed) this.subscribe();
    if (this.leaving.length === 0) {
      this.leaving = this.arrived.reverse();
      this.arrived = [];
    }
    if (this.leaving.length > 0) return { done: false, value: this.leaving.pop() };
    if (this.failure) throw this.failure.error;
    if (this.ended) return { done: true, value: undefined };
    return new Promise<void>((resolve) => (this.wake = resolve)).then(() => this.next());
  }

  close(): Promise<void> {
    this.arrived = [];
    this.leaving = [];
    this.stop.next();
    return Promise.resolve();
  }

  private subscribe(): void {
    this.subscribed = true;
    this.rows.pipe(takeUntil(this.stop)).subscribe({
      next: (row) => this.receive(row),
      error: (error: unknown) => this.end({ error }),
      complete: () => this.end(),
    });
  }

  private receive(row: unknown): void {
    if (this.arrived.push(row) + this.leaving.length <= MAX_WAITING_ROWS) return this.wake?.();
    const error = new RangeError(
      `The Observable is more than ${MAX_WAITING_ROWS} rows ahead of the client and cannot be ` +
        'paused. Return an async iterable or a Readable.',
    );
    this.end({ error });
    void this.close();
  }

  private end(failure?: { error: unknown }): void {
    this.ended = true;
    this.failure ??= failure;
    this.wake?.();
  }
}
