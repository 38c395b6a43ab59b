import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { CONDITION_HEADERS } from '../http/index.js';
import type { Conditions, CredentialsRequest } from '../http/index.js';
import type { StandIn } from './interceptors/stand-in.js';
import type { RouteCall } from './route-call.js';
import type { Route } from './route.js';

const EXCHANGE = Symbol('exchange');
const NONE: readonly never[] = [];
type Wrapped<T> = T & { raw?: T };
type Carrier = ServerResponse & { [EXCHANGE]?: Exchange };

/** How long and under what the gateway may keep a response, by the word of its route. */
export interface GatewayTerms {
  /** The route says `gateway: true`: its guards may be skipped. */
  readonly allowed?: boolean;
  /** The query keys that count. */
  readonly varyByQuery?: readonly string[];
  /** From `@OutputCache({ gateway: true })`, in place of what the headers say. In milliseconds. */
  readonly lifetime?: {
    readonly storedAt: number;
    readonly staleAt: number;
    readonly staleWhileRevalidate: number;
    readonly staleIfError: number;
  };
}

/** A request's arrival at a handler's guards. With `@Next()` it may arrive at several. */
export interface Visit {
  /** Nothing for a GraphQL resolver. */
  readonly route: Route | undefined;
  /** The framework's, where guards and interceptors put the user. */
  readonly request: CredentialsRequest | undefined;
  readonly guarded: boolean;
  /** Middleware has marked the response `private`. A route's own lifetime may replace that header. */
  readonly isPrivate: boolean;
}

/** A computation that other requests may wait for. */
interface SharedWork {
  readonly hasWaiters: boolean;
  abandon(outcome: 'failed'): void;
}

/** One request and its response as Node has them, with what the features tell each other. */
export class Exchange {
  /** Set once the request has passed the guards of a route that has stages. */
  route?: Route;
  call?: RouteCall;
  /** Set while the interceptors get something other than the handler's result. */
  standIn?: StandIn;
  /** The known serializers that the request has entered, innermost first. */
  serializers: readonly NestInterceptor[] = NONE;
  /** Set for a route that opts out of compression. */
  uncompressed = false;
  /** The handler has said that no cache of ours may keep the response. */
  unstorable = false;
  /** The tap that compresses is installed. */
  hasEncoder = false;
  /** The response comes from a stored entry. */
  replayed = false;
  /** The resource's version, where a validator knows it. It is part of the output cache's key. */
  version?: string;
  /** Makes the ETag, in place of the strong hash of the body. */
  entityTagOf?: (body: Buffer | string) => string;
  gateway?: GatewayTerms;
  /** A body that is whole, although the framework writes it in pieces. */
  payload?: Buffer | string;
  /** Fastify's request, where its hooks put the user. Noted only while the gateway is on. */
  wrappedRequest?: CredentialsRequest;
  /** Noted only while the gateway is on. */
  visits: readonly Visit[] = NONE;
  /** An exception came after the head had left, so the body is not whole. */
  aborted = false;
  /** The tags that the route gave the response, in the engine's form. May repeat. */
  tags: readonly string[] = NONE;
  /**
   * Set by a writer that goes on for waiting requests after its own client has left, and that ends
   * the response only if the body is whole. It resolves once nothing more will be written.
   */
  writerStopped?: Promise<void>;

  /** See `deferReply`. */
  pendingReply?: () => void;

  private sharedWork: readonly SharedWork[] = NONE;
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

  /** For a parameter decorator, which cannot inject `HttpPlatform`. Nothing outside HTTP. */
  static behind(context: ExecutionContext): Exchange | undefined {
    if (context.getType() !== 'http') return undefined;
    const [request, response] =
      context.getArgs<[Wrapped<IncomingMessage>, Wrapped<ServerResponse>]>();
    return Exchange.of(request.raw ?? request, response.raw ?? response);
  }

  /** The URL that the client asked for, before any middleware rewrote it. */
  get url(): string {
    const request: IncomingMessage & { originalUrl?: string } = this.request;
    return request.originalUrl ?? request.url ?? '/';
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
    const listeners = (this.closeListeners = [listener]);
    this.response.once('close', () => listeners.forEach((each) => each()));
  }

  addTags(tags: readonly string[]): void {
    this.tags = this.tags.length === 0 ? tags : [...this.tags, ...tags];
  }

  lead(work: SharedWork): void {
    this.sharedWork = [...this.sharedWork, work];
    // With nobody left to wait, the handler is told to stop, and what it returns may be partial.
    this.onClose(() => this.isAwaited() || work.abandon('failed'));
  }

  /** Whether other requests are waiting for this one's result. */
  isAwaited(): boolean {
    return this.sharedWork.some((work) => work.hasWaiters);
  }

  /**
   * Makes Nest's final reply a call to `send`, whatever the outer interceptors return. An
   * exception on the way out still reaches its filter, and then `send` is never called.
   */
  deferReply(send: () => void): void {
    this.pendingReply = send;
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
