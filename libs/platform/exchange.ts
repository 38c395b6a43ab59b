import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { CONDITION_HEADERS } from '../http/index.js';
import type { Conditions } from '../http/index.js';
import { isExpressResponse, shareHiddenClasses } from './express.js';
import type { RouteCall } from './route-call.js';
import type { Route } from './route.js';

const EXCHANGE = Symbol('exchange');
type Wrapped<T> = T & { raw?: T };
type Carrier = ServerResponse & { [EXCHANGE]?: Exchange };

/** A computation that other requests may wait for. */
interface SharedWork {
  readonly hasWaiters: boolean;
  abandon(outcome: 'failed'): void;
}

/** One request and its response, as Node has them. A feature keeps its own part in a `RequestState`. */
export class Exchange {
  /** Set once the request has passed the guards of a route that has stages. */
  call?: RouteCall;
  /** An exception came after the head had left, so the body is not whole. */
  aborted = false;
  /**
   * Set by a writer that goes on for waiting requests after its own client has left, and that ends
   * the response only if the body is whole. It resolves once nothing more will be written.
   */
  writerStopped?: Promise<void>;
  /** For `RequestState` alone. */
  readonly states: unknown[] = [];

  private sharedWork?: SharedWork[];
  private conditions?: Conditions;
  private closeListeners?: (() => unknown)[];

  private constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
  ) {}

  static of(request: IncomingMessage, response: ServerResponse): Exchange {
    return ((response as Carrier)[EXCHANGE] ??= new Exchange(request, response));
  }

  static find(response: ServerResponse): Exchange | undefined {
    return (response as Carrier)[EXCHANGE];
  }

  /** For code that cannot inject `HttpPlatform`, such as a parameter decorator. Nothing outside HTTP. */
  static behind(context: ExecutionContext): Exchange | undefined {
    if (context.getType() !== 'http') return undefined;
    const [request, response] =
      context.getArgs<[Wrapped<IncomingMessage>, Wrapped<ServerResponse>]>();
    if (isExpressResponse(response)) shareHiddenClasses(request, response);
    return Exchange.of(request.raw ?? request, response.raw ?? response);
  }

  /** The URL that the client asked for, before any middleware rewrote it. */
  get url(): string {
    const request: IncomingMessage & { originalUrl?: string } = this.request;
    return request.originalUrl ?? request.url ?? '/';
  }

  get route(): Route | undefined {
    return this.call?.route;
  }

  get isClosed(): boolean {
    const { stream } = this.response as { stream?: { destroyed: boolean } };
    return stream ? stream.destroyed : this.response.destroyed;
  }

  /**
   * Calls back when the response has closed, at once if it has already. All callers share one
   * listener: a piped response has so many that Node would warn of a leak.
   */
  onClose(listener: () => unknown): void {
    if (this.isClosed) return void listener();
    if (this.closeListeners) return void this.closeListeners.push(listener);
    this.closeListeners = [listener];
    this.response.on('close', () => {
      for (const each of this.closeListeners!.splice(0)) each();
    });
  }

  lead(work: SharedWork): void {
    (this.sharedWork ??= []).push(work);
    // With nobody left to wait, the handler is told to stop, and what it returns may be partial.
    this.onClose(() => this.isAwaited() || work.abandon('failed'));
  }

  /** Whether other requests are waiting for this one's result. */
  isAwaited(): boolean {
    return this.sharedWork?.some((work) => work.hasWaiters) ?? false;
  }

  /**
   * Takes the conditional headers off the request. Express would answer them by itself with a
   * 304, which leaves no body to hash or to store.
   */
  takeConditions(): Conditions {
    if (this.conditions) return this.conditions;
    const { headers } = this.request;
    const conditions: Conditions = { 'accept-encoding': headers['accept-encoding'] };
    for (const name of CONDITION_HEADERS) {
      if (headers[name] === undefined) continue;
      conditions[name] = headers[name];
      delete headers[name];
    }
    return (this.conditions = conditions);
  }
}
