import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { Observable, of, tap } from 'rxjs';
import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { headerText } from '../http/index.js';
import type { Exchange } from './exchange.js';
import type { HttpPlatform } from './http-platform.js';
import { ReplyStandIn } from './interceptors/reply-stand-in.js';
import type { AnswerRules } from './interceptors/reply-stand-in.js';
import type { StandIn } from './interceptors/stand-in.js';
import { purposeOf } from './internal-requests.js';
import { setHead } from './reply.js';
import type { Reply } from './reply.js';
import type { Route } from './route.js';

/** What Express's and Fastify's requests have in common. Annotate with either to get the rest. */
export interface HttpRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly params: unknown;
  readonly query: unknown;
  readonly user?: unknown;
}

/** A request that has passed a route's guards, as the route's stages see it. */
export class RouteCall {
  readonly request: HttpRequest;
  /** The framework's response; Node's is on `exchange`. */
  readonly response: unknown;
  readonly exchange: Exchange;
  /** Set while the interceptors get something other than the handler's result. */
  standIn?: StandIn;
  /**
   * Takes the place of Nest's final reply, whatever the outer interceptors return. An exception on
   * the way out still reaches its filter, and then this is never called.
   */
  pendingReply?: () => void;
  /** Set when an answer has been withdrawn: what runs as the request enters the route again. */
  resume?: () => Awaitable<Observable<unknown>>;
  /** What the innermost of the application's interceptors got, if one has got a real result. */
  handlerResult?: unknown;
  /** One of them has got a real result, and has not passed anything on yet. */
  isWithInterceptor = false;
  private noted?: OutgoingHttpHeaders;

  constructor(
    readonly route: Route,
    /** What all of the route's stages vary by. */
    readonly vary: readonly string[],
    readonly fingerprint: string,
    readonly context: ExecutionContext,
    readonly platform: HttpPlatform,
  ) {
    this.request = context.getArgByIndex<HttpRequest>(0);
    this.response = context.getArgByIndex<unknown>(1);
    this.exchange = platform.exchangeOf(this.request, this.response);
  }

  get isInternal(): boolean {
    return purposeOf(this.exchange.request) !== undefined;
  }

  /** Which of the route's paths the router has matched, where the adapter tells. */
  get pattern(): string | undefined {
    const request = this.request as { routeOptions?: { url?: string }; route?: { path?: string } };
    return request.routeOptions?.url ?? request.route?.path;
  }

  /** A route parameter as text; a wildcard's segments are joined. */
  param(name: string): string | undefined {
    const value = (this.request.params as Record<string, string | string[] | undefined>)[name];
    return Array.isArray(value) ? value.join('/') : value;
  }

  /** The headers from middleware and guards. Call it first before the handler runs. */
  baseline(): OutgoingHttpHeaders {
    return (this.noted ??= this.platform.headersOf(this.response));
  }

  /** In a tap: whether the header's value, now or in `headers`, is the handler's or an interceptor's. */
  isSetByRoute(name: string, headers?: OutgoingHttpHeaders): boolean {
    const value = headerText(headers ? headers[name] : this.exchange.response.getHeader(name));
    if (value === undefined) return false;
    return this.route.declaredHeaders.has(name) || value !== headerText(this.baseline()[name]);
  }

  /** In a tap: sets a header on a decorator's behalf, unless the handler has set it itself. */
  offerHeader(name: string, value: string): boolean {
    if (this.isSetByRoute(name)) return false;
    this.exchange.response.setHeader(name, value);
    this.baseline()[name] = value;
    return true;
  }

  /**
   * Follows the handler. `onDeserted` is called when it is over and the connection is closed:
   * the one case in which a tap may never be called.
   */
  watch(
    result: Awaitable<Observable<unknown>>,
    listeners: {
      onValue?(value: unknown): void;
      onError?(): void;
      isSettled?(): boolean;
      onDeserted(): void;
    },
  ): Awaitable<Observable<unknown>> {
    const { exchange } = this;
    // Nest replies a few microtasks after the handler, also to a client that has left.
    const onClose = (): void => {
      if (listeners.isSettled?.()) return;
      const report = (): void => listeners.onDeserted();
      setImmediate(() => void (exchange.writerStopped?.then(report) ?? report()));
    };
    return andThen(result, (values) =>
      values.pipe(
        tap({
          next: (value) => listeners.onValue?.(value),
          error: () => listeners.onError?.(),
          finalize: () => exchange.onClose(onClose),
        }),
      ),
    );
  }

  /** Answers in place of the handler; a stage returns the result. The reply leaves after the outer interceptors. */
  answer(reply: Reply, options: AnswerOptions): Observable<unknown> {
    const body = this.request.method === 'HEAD' ? undefined : reply.body;
    const send = (): void =>
      this.platform.send(this.response, reply.status, body, () => {
        setHead(this.exchange.response, reply);
        options.finishHead?.();
      });
    if (this.route.endsWith === 'handler') return of(send());
    this.pendingReply = send;
    const standIn = (this.standIn = new ReplyStandIn(this, options));
    return new Observable((subscriber) => {
      subscriber.next(standIn.value);
      subscriber.complete();
    });
  }

  /** Leaves the response to whatever the interceptors return. */
  dropStandIn(): void {
    this.standIn = this.pendingReply = undefined;
  }
}

interface AnswerOptions extends AnswerRules {
  /** Called with the reply's head on the response. */
  finishHead?(): void;
}
