import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { holdFlag } from './held-flags.js';

export type WriteCallback = (error?: Error | null) => void;

/** Takes a body in place of the response. */
export interface BodySink {
  /** False asks the writer to wait for 'drain'. */
  write(chunk: Buffer, done?: WriteCallback): boolean;
  end(chunk?: Buffer): void;
  flushHeaders?(): void;
}

/** The way on to the client, past one tap. The head leaves with the first call. */
export interface Outgoing extends Required<BodySink> {
  /** While the `HeadHandler` runs: the whole body, if the response was ended in one call. */
  readonly whole: Buffer | undefined;
  /** For a sink with a buffer of its own: takes over the socket's 'drain' events. */
  interceptDrain(listener: () => void): void;
  /** Sends 'drain' to whoever writes the response. */
  emitDrain(): void;
}

/**
 * Called once, just before the head would leave, with the status and headers on the response and
 * still open to change. It returns nothing to let the body pass, or a sink to take it. A sink may
 * hold the response back for as long as it needs.
 */
export type HeadHandler = (outgoing: Outgoing) => BodySink | undefined;

/** For a handler that answers by itself. */
export const DISCARD_BODY: BodySink = {
  write(_chunk, done) {
    if (done) process.nextTick(done);
    return true;
  },
  end: () => undefined,
};

/** Taps nest as middleware does: the one installed last sees the response first. */
export function tapResponse(response: ServerResponse, onHead: HeadHandler): void {
  new ResponseTap(response, onHead).install();
}

type Method<R> = (this: ServerResponse, ...args: unknown[]) => R;
type Methods = Record<'writeHead' | 'end' | 'flushHeaders', Method<unknown>> &
  Record<'write' | 'emit', Method<boolean>>;

const EMPTY = Buffer.alloc(0);

/** HTTP/2's `end` hands its chunk to `write`. That call must pass the taps that it has passed. */
let responseBeingEnded: ServerResponse | undefined;

class ResponseTap implements Outgoing {
  private readonly next: Methods;
  private sink?: BodySink;
  private started = false;
  private lastChunk?: { chunk: unknown; encoding: unknown; bytes?: Buffer };
  private head: 'open' | 'held' | 'sent' = 'open';
  private ending: 'open' | 'held' | 'sent' = 'open';
  private readonly writeHead: Method<unknown> = (status, reason, headers) =>
    this.onWriteHead(status, reason, headers);

  constructor(
    private readonly response: ServerResponse,
    private onHead: HeadHandler | undefined,
  ) {
    const { writeHead, write, end, flushHeaders, emit } = response as unknown as Methods;
    this.next = { writeHead, write, end, flushHeaders, emit };
  }

  install(): void {
    const methods = this.response as unknown as Methods;
    methods.writeHead = this.writeHead;
    methods.write = (chunk, encoding, done) => this.onWrite(chunk, encoding, done);
    methods.end = (chunk, encoding, done) => this.onEnd(chunk, encoding, done);
    methods.flushHeaders = () => this.onFlushHeaders();
  }

  get whole(): Buffer | undefined {
    const last = this.lastChunk;
    return last && (last.bytes ??= toBuffer(last.chunk, last.encoding));
  }

  write(chunk: Buffer, done?: WriteCallback): boolean {
    this.releaseHead();
    // Under serverless-express, `write` returns nothing, and no 'drain' follows.
    return this.next.write.call(this.response, chunk, undefined, done) !== false;
  }

  end(chunk?: Buffer): void {
    this.releaseEnd();
    const outer = responseBeingEnded;
    responseBeingEnded = this.response;
    try {
      this.next.end.call(this.response, chunk?.length ? chunk : undefined);
    } finally {
      responseBeingEnded = outer;
    }
  }

  flushHeaders(): void {
    this.releaseHead();
    this.next.flushHeaders.call(this.response);
  }

  interceptDrain(listener: () => void): void {
    (this.response as unknown as Methods).emit = (event, ...args) => {
      if (event !== 'drain') return this.next.emit.call(this.response, event, ...args);
      listener();
      return true;
    };
  }

  emitDrain(): void {
    const { response } = this;
    this.next.emit.call(response, 'drain');
    // The `compression` middleware moves 'drain' listeners to its own stream, which `on` returns.
    const listener = (): void => undefined;
    const emitter = response.on('drain', listener);
    emitter.off('drain', listener);
    if (emitter !== response) emitter.emit('drain');
  }

  /** Node sends nothing on `writeHead` either, so the head can wait for the first of the body. */
  private onWriteHead(status: unknown, reason: unknown, headers: unknown): unknown {
    const { response } = this;
    if (this.head === 'sent') return this.next.writeHead.call(response, status, reason, headers);
    if (this.started) return response;
    response.statusCode = status as number;
    if (typeof reason === 'string') response.statusMessage = reason;
    setHeaders(
      response,
      (typeof reason === 'string' ? headers : (headers ?? reason)) as HeadersArgument,
    );
    this.holdHead();
    return response;
  }

  private onWrite(chunk: unknown, encoding: unknown, done: unknown): boolean {
    this.start();
    if (!this.sink || (responseBeingEnded === this.response && this.ending === 'sent')) {
      return this.next.write.call(this.response, chunk, encoding, done);
    }
    const callback = [encoding, done].find((each) => typeof each === 'function');
    const sink = this.ending === 'open' ? this.sink : DISCARD_BODY;
    return sink.write(toBuffer(chunk, encoding), callback as WriteCallback | undefined);
  }

  private onEnd(chunk: unknown, encoding: unknown, done: unknown): unknown {
    const { response } = this;
    if (!this.started) this.lastChunk = { chunk, encoding };
    this.start();
    const whole = this.sink && this.whole;
    // A response often outlives a minor garbage collection, and its body should not.
    this.lastChunk = undefined;
    if (!this.sink) return this.next.end.call(response, chunk, encoding, done);
    const callback = [chunk, encoding, done].find((each) => typeof each === 'function');
    if (callback) response.once('finish', callback as () => void);
    if (this.ending === 'open') this.sink.end(whole ?? toBuffer(chunk, encoding));
    if (this.ending === 'open') {
      this.ending = 'held';
      holdFlag(response, 'writableEnded', +1);
    }
    return response;
  }

  private onFlushHeaders(): void {
    this.start();
    if (this.sink) this.sink.flushHeaders?.();
    else this.flushHeaders();
  }

  private start(): void {
    if (this.started) return;
    this.started = true;
    const { response } = this;
    try {
      // Middleware that came after this tap may finish the head in a hook on `writeHead`.
      if (this.head === 'open' && response.writeHead !== this.writeHead)
        response.writeHead(response.statusCode);
      this.sink = this.onHead?.(this);
    } finally {
      this.onHead = undefined;
      if (this.sink) this.holdHead();
      else this.releaseHead();
    }
  }

  private holdHead(): void {
    if (this.head !== 'open') return;
    this.head = 'held';
    holdFlag(this.response, 'headersSent', +1);
  }

  private releaseHead(): void {
    if (this.head === 'held') holdFlag(this.response, 'headersSent', -1);
    this.head = 'sent';
  }

  private releaseEnd(): void {
    this.releaseHead();
    if (this.ending === 'held') holdFlag(this.response, 'writableEnded', -1);
    this.ending = 'sent';
  }
}

type HeadersArgument = OutgoingHttpHeaders | OutgoingHttpHeader[] | null | undefined;

/** `writeHead` takes an object, a flat list of names and values, or a list of pairs. */
function setHeaders(response: ServerResponse, headers: HeadersArgument): void {
  if (!Array.isArray(headers)) {
    for (const name in headers) {
      const value = headers[name];
      if (value !== undefined) response.setHeader(name, value);
    }
    return;
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[];
  for (let at = 0; at < flat.length; at += 2) response.removeHeader(flat[at] as string);
  for (let at = 0; at < flat.length; at += 2) {
    response.appendHeader(flat[at] as string, flat[at + 1] as string);
  }
}

function toBuffer(chunk: unknown, encoding: unknown): Buffer {
  if (Buffer.isBuffer(chunk)) return chunk;
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
  if (chunk === undefined || chunk === null || typeof chunk === 'function') return EMPTY;
  return Buffer.from(chunk as string, typeof encoding === 'string' ? (encoding as 'utf8') : 'utf8');
}
