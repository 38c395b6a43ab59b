import type { IncomingMessage, ServerResponse } from 'node:http';
import { andThen, isPromise } from '../common/index.js';
import type { Resolution } from '../engine/index.js';
import {
  CDN_CACHE_CONTROL,
  STORE_DOWN_STATUS,
  forwardStatus,
  isRead,
  isSafe,
  pathOf,
  type ForwardReason,
  type Refusal,
} from '../http/index.js';
import { Exchange, purposeOf, type Reply, type RequestListener } from '../platform/index.js';
import { Refresh, sharedEntry, storedIn } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import { GatewayMiss } from './gateway-miss.js';
import type { GatewayParts } from './gateway-parts.js';
import { GatewayQuery } from './gateway-query.js';
import { invalidateAfter } from './invalidation.js';
import { hitEvent, writeHit } from './replies.js';
import type { RouteHistory } from './route-history.js';
import { lastRouteOf } from './route-match.guard.js';
import { notesOf } from './stored-head.js';

/** Answers a request from the store, or hands it to the application. */
export class Dispatcher {
  /** The framework tells clients to leave as it closes, which a hit would keep from them. */
  isClosing = false;

  constructor(
    private readonly parts: GatewayParts,
    private readonly application: RequestListener,
  ) {}

  handle(request: IncomingMessage, response: ServerResponse): void {
    const { parts } = this;
    if (!isRead(request.method)) {
      if (!isSafe(request.method)) invalidateAfter(parts, request, response);
      return void this.application(request, response);
    }
    const path = pathOf(request.url ?? '');
    const history = parts.histories.of(path);
    const purpose = purposeOf(request);
    if (purpose instanceof Refresh && purpose.query instanceof GatewayQuery) {
      const query = new GatewayQuery(parts, request, response, path, history);
      query.key = purpose.query.key;
      return this.proceed(query, { state: 'miss', fill: purpose.fill, expired: purpose.stale });
    }
    if (purpose || this.isClosing || !parts.repository.engine.enabled)
      return void this.application(request, response);

    const refusal = parts.admission.refusalOf(request);
    if (refusal) return this.pass(request, response, 'bypass', refusal);
    if (history.skipsStore && !request.headers['cache-control']?.includes('only-if-cached'))
      return this.passAndWatch(request, response, history);
    history.noteLookUp();
    this.lookUp(new GatewayQuery(parts, request, response, path, history));
  }

  private lookUp(query: GatewayQuery): void {
    if (query.directives?.has('no-store'))
      return this.pass(query.request, query.response, 'request', 'no-store');
    const resolution = this.parts.repository.engine.resolve(query);
    if (isPromise(resolution)) void resolution.then((late) => this.proceed(query, late));
    else this.proceed(query, resolution);
  }

  private proceed(query: GatewayQuery, resolution: Resolution): void {
    const { request, response } = query;
    if (resolution.state === 'fresh' || resolution.state === 'stale') {
      const { entry, coalesced } = resolution;
      const reply = query.replyFrom(entry);
      if (isPromise(reply)) void reply.then((late) => this.answer(query, entry, late, coalesced));
      else this.answer(query, entry, reply, coalesced);
      return;
    }
    if (resolution.state === 'shared')
      return void andThen(query.replyFrom(resolution.entry), (reply) =>
        this.share(query, resolution.entry, reply),
      );
    const mayForward = !query.directives?.has('only-if-cached') || purposeOf(request);
    if (resolution.state === 'miss' && mayForward && request.method === 'GET') {
      this.parts.platform.prepareForFramework(request, response);
      new GatewayMiss(this.parts, query, resolution.fill, resolution.expired).run(() =>
        this.application(request, response),
      );
      return;
    }
    if (resolution.state === 'miss') resolution.fill.abandon('failed');
    // RFC 9111 section 5.2.1.7
    if (!mayForward) response.writeHead(504, { 'content-length': 0 }).end();
    else if (resolution.state === 'miss') this.pass(request, response, 'uri-miss', 'head');
    else this.pass(request, response, 'bypass', 'store-unavailable');
  }

  private answer(query: GatewayQuery, entry: Entry, reply: Reply, coalesced: boolean): void {
    const withBody = query.request.method === 'GET';
    const now = Date.now();
    const { route } = notesOf(storedIn(entry));
    if (route && now < entry.staleAt) this.parts.repository.verifier.sample(query, entry, route);
    writeHit(query.response, reply, entry, withBody, now);
    const bytes = withBody ? (reply.body?.length ?? 0) : 0;
    this.parts.repository.events.emit?.(hitEvent(entry, bytes, now, coalesced));
  }

  /** While the store is down: the response of another request's run. */
  private share({ request, response }: GatewayQuery, entry: Entry, reply: Reply): void {
    const headers = { ...reply.headers, 'cache-status': STORE_DOWN_STATUS };
    response
      .writeHead(reply.status, headers)
      .end(request.method === 'GET' ? reply.body : undefined);
    const { route } = notesOf(storedIn(entry));
    this.parts.repository.events.emit?.({
      layer: 'gateway',
      route,
      outcome: 'bypass',
      reason: 'store-unavailable',
    });
  }

  /** Costs no lookup and no tap. A storable response is not kept, but the next one will be. */
  private passAndWatch(
    request: IncomingMessage,
    response: ServerResponse,
    history: RouteHistory,
  ): void {
    const { admission, settings } = this.parts;
    const exchange = Exchange.of(request, response);
    response.on('finish', () => {
      const mayHaveLifetime =
        response.hasHeader('cache-control') ||
        response.hasHeader(CDN_CACHE_CONTROL) ||
        response.hasHeader('expires') ||
        (settings.maxHeuristicLifetime > 0 && response.hasHeader('last-modified')) ||
        sharedEntry.get(exchange);
      if (!mayHaveLifetime) return;
      const verdict = admission.judge(exchange, Date.now());
      if (typeof verdict === 'string') history.noteRefusal(verdict, response.statusCode);
      else history.noteStorable(verdict.staleAt > Date.now());
    });
    this.pass(request, response, 'bypass', history.refusal);
  }

  private pass(
    request: IncomingMessage,
    response: ServerResponse,
    forward: ForwardReason,
    reason: Refusal,
  ): void {
    const { emit } = this.parts.repository.events;
    const label = forwardStatus(forward, reason);
    response.setHeader('cache-status', label);
    if (emit) {
      const exchange = Exchange.of(request, response);
      response.on('close', () => {
        // The output cache counts the requests of its own routes.
        if (this.parts.routes.outputPolicyOf(exchange.route)) return;
        const route = lastRouteOf(exchange)?.label;
        emit({ layer: 'gateway', route, outcome: 'bypass', reason });
      });
    }
    this.application(request, response);
  }
}
