import type { Exchange } from '../platform/index.js';

/** How often work that outlived its client checks that someone still waits, in milliseconds. */
const RECHECK_INTERVAL = 50;

/** Follows one request to the point where nobody has a use for its result. */
export class ClientWatch {
  private static readonly watches = new WeakMap<Exchange, ClientWatch>();

  /** The response is complete, or its connection is gone. */
  isClosed = false;
  /** Resolves when `isClosed` turns true. */
  readonly closed: Promise<void>;
  /** Resolves when the response is complete or the signal has aborted. */
  readonly over: Promise<void>;

  private readonly controller = new AbortController();
  private markClosed!: () => void;
  private markOver!: () => void;

  private constructor(private readonly exchange: Exchange) {
    this.closed = new Promise((resolve) => (this.markClosed = resolve));
    this.over = new Promise((resolve) => (this.markOver = resolve));
    const { request, response } = exchange;
    // A pipelined response that still waits for its turn is not told that the connection is gone.
    const queuedOn = response.socket ? undefined : request.socket;
    const onClose = (): void => {
      queuedOn?.off('close', onClose);
      response.off('close', onClose);
      this.close();
    };
    if (exchange.isClosed || queuedOn?.destroyed) {
      this.close();
    } else {
      queuedOn?.on('close', onClose);
      response.on('close', onClose);
    }
  }

  static of(exchange: Exchange): ClientWatch {
    const watch = this.watches.get(exchange) ?? new ClientWatch(exchange);
    this.watches.set(exchange, watch);
    return watch;
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** For a response that has failed, and is of no use even to those who wait for it. */
  abort(): void {
    this.controller.abort();
    this.markOver();
  }

  private close(): void {
    this.isClosed = true;
    this.markClosed();
    const { response } = this.exchange;
    // HTTP/2 ends the response of a stream that its client resets.
    const wasReset = (response as { stream?: { aborted: boolean } }).stream?.aborted;
    if (response.writableFinished && !wasReset) this.markOver();
    else this.abortUnlessAwaited();
  }

  private abortUnlessAwaited(): void {
    if (this.exchange.isAwaited()) {
      setTimeout(() => this.abortUnlessAwaited(), RECHECK_INTERVAL).unref();
      return;
    }
    this.abort();
  }
}
