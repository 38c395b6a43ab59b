import type { Readable } from 'node:stream';
import type { BodySink, Exchange, Outgoing } from '../platform/index.js';

/** How often a writer that its client holds back is checked for waiters, in milliseconds. */
const RECHECK_INTERVAL = 50;

export type BodyFault = 'too-large' | 'incomplete';

/** Keeps a copy of a body, but only of a complete one. Create it before the handler runs. */
export class BodyRecorder {
  private readonly sources: Readable[] = [];
  private failed = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly limit: number,
  ) {
    exchange.response.on('pipe', (source: Readable) => this.sources.push(source));
  }

  /** When a handler throws midway, Nest ends the response as if all were well. */
  markFailed(): void {
    this.failed = true;
  }

  /** In a tap: what can be told before the body has passed. */
  faultAtHead({ whole }: Outgoing): BodyFault | undefined {
    if ((whole?.length ?? this.declaredLength() ?? 0) > this.limit) return 'too-large';
    if (!whole) return this.isInterrupted() ? 'incomplete' : undefined;
    return this.isComplete(whole.length) ? undefined : 'incomplete';
  }

  /** Passes a streamed body on, and calls `done` once, with the copy or why there is none. */
  record(outgoing: Outgoing, done: (result: Buffer | BodyFault) => void): BodySink {
    let chunks: Buffer[] | undefined = [];
    let length = 0;
    let timer: NodeJS.Timeout | undefined;
    const finish = (result: Buffer | BodyFault): void => {
      if (!chunks) return;
      chunks = undefined;
      clearTimeout(timer);
      done(result);
    };
    const keep = (chunk: Buffer | undefined): void => {
      if ((length += chunk?.length ?? 0) > this.limit) finish('too-large');
      // A copy, because a writer may fill its buffer again.
      else if (chunk) chunks?.push(Buffer.from(chunk));
    };
    // One slow client must not hold up the requests that wait for this body. Its backlog is no
    // larger than the copy.
    const mustHurry = (): boolean => chunks !== undefined && this.exchange.isAwaited();
    const recheck = (): void => {
      if (mustHurry()) outgoing.emitDrain();
      else if (chunks) timer?.refresh();
    };
    const { writerStopped } = this.exchange;
    if (writerStopped) void writerStopped.then(() => finish('incomplete'));
    else this.exchange.onClose(() => finish('incomplete'));
    return {
      write: (chunk, written) => {
        keep(chunk);
        if (outgoing.write(chunk, written) || mustHurry()) return true;
        if (chunks) timer = timer?.refresh() ?? setTimeout(recheck, RECHECK_INTERVAL).unref();
        return false;
      },
      end: (chunk) => {
        keep(chunk);
        const isWhole = chunks && this.isComplete(length) && !this.isInterrupted();
        finish(isWhole ? Buffer.concat(chunks ?? []) : 'incomplete');
        outgoing.end(chunk);
      },
      flushHeaders: () => outgoing.flushHeaders(),
    };
  }

  /** Most writers stop, or end early, when their client leaves. */
  private isInterrupted(): boolean {
    return this.exchange.isClosed && !this.exchange.writerStopped;
  }

  private declaredLength(): number | undefined {
    const header = this.exchange.response.getHeader('content-length');
    return header === undefined ? undefined : Number(header);
  }

  /** `StreamableFile` also ends the response in good order when its stream fails. */
  private isComplete(length: number): boolean {
    const cutShort = this.sources.some((source) => source.readableEnded === false);
    const failed = this.failed || this.exchange.aborted;
    return !failed && !cutShort && (this.declaredLength() ?? length) === length;
  }
}
