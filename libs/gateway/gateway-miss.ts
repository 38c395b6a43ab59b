import type { CacheEvent, Fill } from '../engine/index.js';
import { hitStatus, replayableHeaders } from '../http/index.js';
import type { ForwardDetail, Refusal } from '../http/index.js';
import { purposeOf } from '../platform/index.js';
import type { BodySink, Outgoing, Reply } from '../platform/index.js';
import {
  ResponseMiss,
  StoredResponse,
  isPassing,
  sharedEntry,
  storedIn,
  versioning,
} from '../stored-responses/index.js';
import type { AdmittedHead, Lifetime } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { GatewayLifetime } from './admission.js';
import { EntryLink } from './entry-links.js';
import type { GatewayParts } from './gateway-parts.js';
import type { GatewayQuery } from './gateway-query.js';
import { hitHeaders } from './replies.js';
import { askIfModified, restoreHead } from './revalidation.js';
import { lastRouteOf } from './route-match.guard.js';
import { linkedHeadOf, notesOf, storedHeadOf } from './stored-head.js';

/** RFC 5861 section 4. */
const FAILURES = new Set([500, 502, 503, 504]);

/** For the head of a 304 that the client still gets as a full response, but that is not stored. */
const NO_LIFETIME = {
  storedAt: 0,
  staleAt: 0,
  deleteAt: 0,
  staleWhileRevalidate: 0,
  staleIfError: 0,
  mayServeStale: false,
  byRoute: false,
};

/** A miss under the gateway's rules: the response's headers decide (RFC 9111). */
export class GatewayMiss extends ResponseMiss<GatewayQuery> {
  private readonly requestedAt = Date.now();
  /** Set in front of the gateway, and so set anew for every hit. */
  private readonly presetHeaders: string[];
  private isConditional = false;
  /** The output cache has labelled and counted the request. */
  private isReported = false;
  private admitted: GatewayLifetime = NO_LIFETIME;

  constructor(
    private readonly parts: GatewayParts,
    query: GatewayQuery,
    fill: Fill,
    expired: Entry | undefined,
  ) {
    super(query, fill, expired, parts.settings.maxBodySize);
    this.presetHeaders = query.response.getHeaderNames();
  }

  run(application: () => unknown): void {
    this.query.keepHeaders();
    this.parts.repository.encoder.attach(this.exchange);
    if (this.expired)
      this.isConditional = askIfModified(this.exchange.request, storedIn(this.expired));
    this.capture(application);
  }

  protected override onHead(outgoing: Outgoing): BodySink | undefined {
    const { response } = this.exchange;
    this.isReported = response.hasHeader('cache-status');
    const isConfirmed = this.isConditional && response.statusCode === 304;
    return isConfirmed ? this.freshen(this.expired!, outgoing) : super.onHead(outgoing);
  }

  protected admit(): AdmittedHead | Refusal {
    const { exchange, query, parts } = this;
    // The output cache may yet turn a stream down. If it does not, its first hit is linked.
    if (this.isStreamedByOutputCache) return 'incomplete';
    // Its headers would give it a whole new lifetime.
    if (this.isStaleFromOutputCache) return 'incomplete';
    const lifetime = parts.admission.judge(exchange, this.requestedAt);
    if (typeof lifetime === 'string') return lifetime;
    this.admitted = lifetime;
    const { routes, paths } = parts;
    const policy = lifetime.byRoute
      ? routes.outputPolicyOf(exchange.route)
      : routes.headerPolicyOf(exchange.route);
    const isFresh = lifetime.staleAt > Date.now();
    query.history.noteStorable(isFresh);
    paths.learn(query.path, isFresh && !query.history.declared, policy?.varyByQuery);
    query.rekey();
    return storedHeadOf(exchange, parts, this.presetHeaders, lifetime);
  }

  /** A body that the output cache has stored is not stored again, unless middleware has changed it. */
  protected override keepWhole(
    head: AdmittedHead,
    body: Buffer,
    outgoing: Outgoing,
  ): BodySink | undefined {
    const { exchange, query, parts } = this;
    const shared = sharedEntry.get(exchange);
    // Under a validator, a write must end the entry, and only an entry of the gateway's own has that tag.
    const needsCopy =
      query.asked.range !== undefined || versioning.get(exchange)?.version !== undefined;
    if (shared?.sent !== body || needsCopy) {
      parts.links.delete(query.key);
      return super.keepWhole(head, body, outgoing);
    }
    const { key, stored, lifetime } = shared;
    const link = new EntryLink(
      key,
      lifetime.storedAt,
      stored.head.headers.etag,
      linkedHeadOf(head, stored),
    );
    parts.links.set(query.keyToStore(link.head.vary), link);
    this.fill.abandon('stored');
    return undefined;
  }

  protected lifetime(): Lifetime {
    return this.admitted;
  }

  protected staleIfError(expired: Entry, status: number): number {
    return FAILURES.has(status) ? notesOf(storedIn(expired)).staleIfError : 0;
  }

  protected prepareStandIn(entry: Entry, reply: Reply): Reply {
    const { response } = this.exchange;
    for (const name in replayableHeaders(response.getHeaders())) {
      if (!this.presetHeaders.includes(name)) response.removeHeader(name);
    }
    response.sendDate = true;
    this.emit({ outcome: 'stale', bytes: reply.body?.length ?? 0, savedTime: 0 });
    return { ...reply, headers: hitHeaders(reply, entry, Date.now()) };
  }

  protected supersedes(refusal: Refusal, status: number): boolean {
    return !isPassing(refusal, status);
  }

  protected label(detail: ForwardDetail, stored?: boolean): void {
    if (this.isReported) return;
    const { expired } = this;
    const reason = !expired ? 'uri-miss' : expired.staleAt > this.requestedAt ? 'request' : 'stale';
    this.exchange.response.setHeader('cache-status', this.statusOf(reason, detail, stored));
  }

  protected count(reason?: Refusal): void {
    if (reason && reason !== 'incomplete' && !this.fill.collected)
      this.query.history.noteRefusal(reason, this.exchange.response.statusCode);
    this.emit({ outcome: reason ? 'bypass' : 'miss', reason, tags: this.dependencies.tags });
  }

  private get isStreamedByOutputCache(): boolean {
    const { exchange } = this;
    if (sharedEntry.get(exchange) || !this.parts.routes.outputPolicyOf(exchange.route)?.gateway)
      return false;
    return /detail=(miss|expired)$/.test(String(exchange.response.getHeader('cache-status')));
  }

  private get isStaleFromOutputCache(): boolean {
    const status = String(this.exchange.response.getHeader('cache-status'));
    return !sharedEntry.get(this.exchange) && status.startsWith(hitStatus('stale-'));
  }

  private emit(event: Omit<CacheEvent, 'layer' | 'route'>): void {
    if (this.isReported || purposeOf(this.exchange.request)) return;
    this.parts.repository.events.emit?.({
      layer: 'gateway',
      route: lastRouteOf(this.exchange)?.label,
      ...event,
    });
  }

  /** RFC 9111 section 4.3.4. */
  private freshen(expired: Entry, outgoing: Outgoing): BodySink {
    const previous = storedIn(expired);
    restoreHead(this.exchange.response, previous);
    // The handler that named them may not have run.
    this.dependencies.add(expired.tags);
    const verdict = this.admit();
    const isAdmitted = typeof verdict !== 'string';
    if (isAdmitted) this.label('revalidated', true);
    else this.refuse(verdict);
    const head = isAdmitted
      ? verdict
      : storedHeadOf(this.exchange, this.parts, this.presetHeaders, NO_LIFETIME);
    const { compressible, cost } = previous.head;
    const updated = { ...head, compressible: compressible && head.compressible, cost };
    return this.send(new StoredResponse(updated, previous.bodies), outgoing, isAdmitted);
  }
}
