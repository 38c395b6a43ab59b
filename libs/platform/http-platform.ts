import type {
  IncomingMessage,
  OutgoingHttpHeader,
  OutgoingHttpHeaders,
  Server,
  ServerResponse,
} from 'node:http';
import { Injectable, type HttpServer } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Exchange } from './exchange.js';
import { expressJsonRules, shareHiddenClasses } from './express.js';
import {
  fastifyJsonRules,
  mayHaveSendHooks,
  notePayloads,
  noteRequests,
  openReply,
  type FastifyInstance,
  type FastifyReply,
} from './fastify.js';
import type { JsonRules } from './json-rules.js';
import { ParserBypass, type RoutingAdapter } from './parser-bypass.js';
import type { BodySink } from './response-tap.js';
import type { Route } from './route.js';
import { UnparsedBodies, type RouteHooks } from './unparsed-bodies.js';

type Adapter = Omit<HttpServer, 'getHttpServer'> & { getType(): string; getHttpServer(): Server };
type ReplyMethod = (response: unknown, ...rest: unknown[]) => unknown;

/** The one place that knows Fastify, which wraps Node's objects, from adapters that extend them. */
@Injectable()
export class HttpPlatform {
  private adapter?: Adapter;
  private isFastify = false;
  private isExpress = false;
  private parserBypass?: ParserBypass;
  private unparsedBodies?: UnparsedBodies;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly host: HttpAdapterHost) {
    // A testing module gets its adapter after its providers. Early Nest 11 has no `init$`.
    this.attach();
    (host as Partial<HttpAdapterHost>).init$?.subscribe(() => this.attach());
  }

  /** Takes up the application's adapter, if there is one by now. */
  attach(): void {
    const adapter = this.host.httpAdapter as unknown as Adapter | undefined;
    if (!adapter || this.adapter) return;
    this.adapter = adapter;
    this.isFastify = adapter.getType() === 'fastify';
    this.isExpress = adapter.getType() === 'express';
    this.divertReplies(adapter);
    this.noteAborts(adapter);
    if (this.isFastify) notePayloads(adapter.getInstance() as FastifyInstance);
    for (const callback of this.waiting.splice(0)) callback();
  }

  /** Nest makes the server with the application, whether or not it ever listens. */
  get server(): Server | undefined {
    return this.adapter?.getHttpServer();
  }

  /** Whether the server makes its requests and responses from subclasses of Node's. */
  get extendsNodeClasses(): boolean {
    return this.adapter?.getType() === 'node';
  }

  /** Calls back once there is an adapter: before `main.ts` goes on, wherever Nest allows it. */
  whenAttached(callback: () => void): void {
    if (this.adapter) callback();
    else this.waiting.push(callback);
  }

  /** Calls `listener` for every request, ahead of the application's middleware. */
  onEveryRequest(listener: (exchange: Exchange) => void): void {
    this.aroundEveryRequest((exchange, next) => (listener(exchange), next()));
  }

  aroundEveryRequest(middleware: (exchange: Exchange, next: () => void) => void): void {
    const handle = (request: IncomingMessage, response: ServerResponse, next: () => void): void =>
      middleware(Exchange.of(request, response), next);
    this.whenAttached(() => {
      if (!this.isFastify) return void this.adapter?.use(handle);
      const fastify = this.adapter?.getInstance() as FastifyInstance;
      fastify.addHook('onRequest', (request, reply, next) => handle(request.raw, reply.raw, next));
    });
  }

  /** Sets `wrappedRequest` for each exchange that exists when Fastify takes the request. */
  noteWrappedRequests(): void {
    this.whenAttached(() => {
      if (this.isFastify) noteRequests(this.adapter?.getInstance() as FastifyInstance);
    });
  }

  /** From the request and response that Nest hands to guards and interceptors. */
  exchangeOf(request: unknown, response: unknown): Exchange {
    if (this.isFastify)
      return Exchange.of((request as { raw: IncomingMessage }).raw, (response as FastifyReply).raw);
    if (this.isExpress) shareHiddenClasses(request as IncomingMessage, response as ServerResponse);
    return Exchange.of(request as IncomingMessage, response as ServerResponse);
  }

  /** For speed alone, before a request that has been tapped goes to the framework. */
  prepareForFramework(request: IncomingMessage, response: ServerResponse): void {
    if (this.isExpress) shareHiddenClasses(request, response);
  }

  /** The headers set so far. Fastify keeps some to itself until it sends. */
  headersOf(response: unknown): OutgoingHttpHeaders {
    return (response as ServerResponse | FastifyReply).getHeaders();
  }

  /** Sets a header, or removes it, wherever the framework keeps it. */
  replaceHeader(response: unknown, name: string, value: OutgoingHttpHeader | undefined): void {
    (response as ServerResponse | FastifyReply).removeHeader(name);
    const raw = this.isFastify ? (response as FastifyReply).raw : (response as ServerResponse);
    if (value !== undefined) raw.setHeader(name, value);
  }

  /** What the framework would do to a result on its way to JSON, beyond `JSON.stringify`. */
  jsonRulesOf(response: unknown): JsonRules {
    return this.isFastify ? fastifyJsonRules(response as FastifyReply) : expressJsonRules(response);
  }

  /**
   * Sends a body that is final. `writeHead` is called with all of this request's headers on
   * Node's response, to add its own.
   */
  send(response: unknown, status: number, body: Buffer | undefined, writeHead: () => void): void {
    this.open(response, status, (sink) => {
      writeHead();
      sink.end(body);
    });
  }

  /** Calls `write` with all of this request's headers on Node's response, and the body to come. */
  open(response: unknown, status: number, write: (sink: BodySink) => void): void {
    if (!this.isFastify) return write(response as ServerResponse);
    openReply(response as FastifyReply, status, write);
  }

  /** On Fastify, calls back as the response is sent, ahead of the `onSend` hooks. */
  beforeSendHooks(response: unknown, listener: () => void): void {
    if (!this.isFastify || !mayHaveSendHooks(response as FastifyReply)) return;
    const reply = response as FastifyReply;
    const send = reply.send.bind(reply);
    reply.send = (payload) => (listener(), send(payload));
  }

  /** From a constructor, so that `leaveBodyUnparsed` can get ahead of the parsers in `main.ts`. */
  precedeBodyParsers(): void {
    this.whenAttached(() => {
      if (!this.isFastify)
        this.parserBypass ??= new ParserBypass(this.adapter as unknown as RoutingAdapter);
    });
  }

  /** From a planner: keeps the server from reading the route's request bodies on its behalf. */
  leaveBodyUnparsed(route: Route, ofEveryType: boolean): void {
    if (!this.isFastify) return ofEveryType ? this.parserBypass?.add(route.handler) : undefined;
    this.unparsedBodies ??= new UnparsedBodies(this.adapter?.getInstance() as RouteHooks);
    this.unparsedBodies.add(route.handler, ofEveryType);
  }

  /** Fastify's middleware hands the adapter Node's own response, and not a reply. */
  private findExchange(response: unknown): Exchange | undefined {
    const raw = (this.isFastify && (response as FastifyReply).raw) || response;
    return Exchange.find(raw as ServerResponse);
  }

  /** Nest 11's exception filter ends a response that it can no longer replace as if all were well. */
  private noteAborts(adapter: Adapter): void {
    const end = adapter.end.bind(adapter) as ReplyMethod;
    adapter.end = (response: unknown, ...rest: unknown[]) => {
      const exchange = this.findExchange(response);
      if (exchange?.response.headersSent) exchange.aborted = true;
      return end(response, ...rest);
    };
  }

  /** Nest ends a route through one of three adapter methods; see `RouteCall.pendingReply`. */
  private divertReplies(adapter: Adapter): void {
    const methods = adapter as unknown as Record<'reply' | 'render' | 'redirect', ReplyMethod>;
    for (const name of ['reply', 'render', 'redirect'] as const) {
      const original = methods[name].bind(adapter);
      methods[name] = (response, ...rest) => {
        const call = this.findExchange(response)?.call;
        const send = call?.pendingReply;
        if (!send) return original(response, ...rest);
        call.pendingReply = undefined;
        // Exception filters use the same methods, but pass a status or set one of their own.
        const fromFilter =
          call.route.endsWith !== name ||
          (name === 'reply' && rest[1] !== undefined) ||
          call.exchange.response.statusCode >= Math.max(400, call.route.status + 1);
        return fromFilter ? original(response, ...rest) : send();
      };
    }
  }
}
