import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import type { Fill } from '../engine/index.js';
import { forwardStatus, replayableHeaders } from '../http/index.js';
import { Exchange, holdUntil, purposeOf, replaceWith, tapResponse } from '../platform/index.js';
import type { BodySink, Outgoing, Reply } from '../platform/index.js';
import { BodyRecorder, StoredResponse } from '../stored-responses/index.js';
import type { ResponseHead } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { Grant } from './admission.js';
import type { GatewayParts } from './gateway-parts.js';
import type { GatewayQuery } from './gateway-query.js';
import { hitHeaders, replyFrom, shortReply } from './replies.js';
import { askIfModified, restoreHead } from './revalidation.js';
import { headOf, notesOf, storedIn, withNotes } from './stored-head.js';

/** RFC 5861 section 4. */
const FAILURES = new Set([500, 502, 503, 504]);

type Head = Omit<ResponseHead, 'cost'>;

/** Follows one GET through the application, and keeps the response if it may. */
export class GatewayMiss {
  private readonly exchange: Exchange;
  private readonly recorder: BodyRecorder;
  private readonly requestedAt = Date.now();
  /** Set in front of the gateway, and so set anew for every hit. */
  private readonly presetHeaders: string[];
  private isConditional = false;
  /** The output cache has labelled and counted the request. */
  private isReported = false;

  constructor(
    private readonly parts: GatewayParts,
    private readonly query: GatewayQuery,
    private readonly fill: Fill,
    private readonly expired: Entry | undefined,
  ) {
    this.exchange = Exchange.of(query.request, query.response);
    this.recorder = new BodyRecorder(this.exchange, parts.settings.maxBodySize);
    this.presetHeaders = query.response.getHeaderNames();
  }

  /** Call before the application gets the request. */
  start(): void {
    const { exchange, fill, expired } = this;
    this.query.keepHeaders();
    this.parts.repository.encoder.attach(exchange);
    if (expired) this.isConditional = askIfModified(exchange.request, storedIn(expired));
    exchange.lead(fill);
    tapResponse(exchange.response, (outgoing) => this.onHead(outgoing));
  }

  private get route(): string | undefined {
    return this.exchange.visits.at(-1)?.route?.label;
  }

  private onHead(outgoing: Outgoing): BodySink | undefined {
    const { expired } = this;
    const { request, response } = this.exchange;
    this.isReported = response.hasHeader('cache-status');
    if (expired && this.isConditional && response.statusCode === 304)
      return this.freshen(expired, outgoing);
    const staleWindow = expired ? notesOf(storedIn(expired)).staleIfError : 0;
    if (staleWindow === 0 || !FAILURES.has(response.statusCode)) return this.admit(outgoing);
    this.fill.abandon('failed');
    if (purposeOf(request)) return undefined;
    return holdUntil(response, outgoing, this.standIn(staleWindow, outgoing));
  }

  private admit(outgoing: Outgoing): BodySink | undefined {
    const { whole } = outgoing;
    const grant = this.parts.admission.judge(this.exchange, this.requestedAt);
    if (typeof grant === 'string') return this.refuse(grant);
    // The output cache may yet turn a stream down. If it does not, its first hit is kept.
    const fault = grant.byRoute && !whole ? 'incomplete' : this.recorder.faultAtHead(outgoing);
    if (fault) return this.refuse(fault);
    const head = withNotes(this.head(), grant, this.route);
    this.label(this.expired ? 'expired' : 'miss', whole !== undefined);
    if (whole) return this.send(this.assemble(head, whole), grant, outgoing);
    return this.recorder.record(outgoing, (body) =>
      typeof body === 'string' ? this.giveUp(body) : this.store(this.assemble(head, body), grant),
    );
  }

  private freshen(expired: Entry, outgoing: Outgoing): BodySink {
    const previous = storedIn(expired);
    restoreHead(this.exchange.response, previous);
    // The handler that named them may not have run.
    this.exchange.addTags(expired.tags);
    const verdict = this.parts.admission.judge(this.exchange, this.requestedAt);
    const grant = typeof verdict === 'string' ? this.refuse(verdict) : verdict;
    if (grant) this.label('revalidated', true);
    const head = grant ? withNotes(this.head(), grant, this.route) : this.head();
    const { compressible, cost } = previous.head;
    const updated = { ...head, compressible: compressible && head.compressible, cost };
    return this.send(new StoredResponse(updated, previous.bodies), grant, outgoing);
  }

  /** The exception filters have run by then, so the error is logged as usual. */
  private async standIn(staleWindow: number, outgoing: Outgoing): Promise<BodySink | undefined> {
    const { repository, events } = this.parts;
    const { query } = this;
    const { response } = this.exchange;
    const entry = await repository.engine.fallback(query, staleWindow);
    if (!entry) return this.refuse('status');
    const reply = await replyFrom(repository, query.key, entry, query.headers, 'GET');
    for (const name in replayableHeaders(response.getHeaders())) {
      if (!this.presetHeaders.includes(name)) response.removeHeader(name);
    }
    response.sendDate = true;
    if (!this.isReported) {
      const bytes = reply.body?.length ?? 0;
      events.emit?.({ layer: 'gateway', route: this.route, outcome: 'stale', bytes, savedTime: 0 });
    }
    return this.write({ ...reply, headers: hitHeaders(reply, entry, Date.now()) }, outgoing);
  }

  private head(): Head {
    const { repository, settings } = this.parts;
    const omitted = [...settings.omitHeaders, ...this.presetHeaders];
    const fingerprint = this.parts.routes.fingerprintOf(this.exchange.visits.at(-1)?.route);
    return { ...headOf(this.exchange, repository.encoder, omitted), fingerprint };
  }

  private assemble(head: Head, identity: Buffer): StoredResponse {
    const { encoder } = this.parts.repository;
    const compressible = head.compressible && !encoder.isTooSmall(identity.length);
    const cost = Date.now() - this.requestedAt;
    return new StoredResponse({ ...head, compressible, cost }, { identity });
  }

  /** The miss is sent from the stored form, so it equals its hits and is compressed only here. */
  private send(plain: StoredResponse, grant: Grant | undefined, outgoing: Outgoing): BodySink {
    const { repository } = this.parts;
    const { headers } = this.query;
    const short = shortReply(repository, plain, headers, 'GET');
    const coding = short ? undefined : repository.codingFor(plain, headers['accept-encoding']);
    const ready = repository.withCoding(plain, coding);
    if (grant) this.store(ready, grant);
    const sent = andThen(ready, (stored) =>
      this.write(short ?? (stored.reply(coding) as Reply), outgoing),
    );
    return isPromise(sent) ? holdUntil(this.exchange.response, outgoing, sent) : sent;
  }

  private write(reply: Reply, outgoing: Outgoing): BodySink {
    const { request, response } = this.exchange;
    this.exchange.replayed = true;
    // A reason phrase that the application chose was for its own status.
    const hasOwnPhrase = this.expired ?? reply.status !== response.statusCode;
    if (hasOwnPhrase && request.httpVersionMajor === 1) response.statusMessage = '';
    return replaceWith(reply, response, outgoing);
  }

  private store(response: Awaitable<StoredResponse>, grant: Grant): void {
    const { query, fill, exchange } = this;
    if (exchange.unstorable) return this.giveUp('no-store');
    const { storedAt, staleAt, deleteAt } = grant;
    const isFresh = staleAt > Date.now();
    const writesFor = (stored: StoredResponse): ReturnType<GatewayQuery['writesFor']> => {
      this.parts.paths.learn(query.path, isFresh, exchange.gateway?.varyByQuery);
      query.rekey();
      return query.writesFor(stored, { storedAt, staleAt, deleteAt });
    };
    query.history.noteStorable(isFresh);
    for (const tag of exchange.tags) fill.tags.add(tag);
    void fill.commit(andThen(response, writesFor));
    this.count(undefined);
  }

  private refuse(reason: string): undefined {
    this.label(reason, false);
    this.giveUp(reason);
    return undefined;
  }

  private giveUp(reason: string): void {
    const { query, expired } = this;
    const status = this.exchange.response.statusCode;
    const mayPass = reason === 'incomplete' || status >= 500 || status === 304 || status === 206;
    if (reason !== 'incomplete') query.history.noteRefusal(reason, status);
    // The old response must not live on in a stale window.
    if (expired && !mayPass) query.discard();
    this.fill.abandon(mayPass || query.lockTimeout === 0 ? 'failed' : 'uncacheable');
    this.count(reason);
  }

  private label(detail: string, stored: boolean): void {
    if (this.isReported) return;
    const { expired } = this;
    const reason = !expired ? 'uri-miss' : expired.staleAt > this.requestedAt ? 'request' : 'stale';
    this.exchange.response.setHeader('cache-status', forwardStatus(reason, detail, stored));
  }

  /** Without a reason, it is a miss whose response went to the store. */
  private count(reason: string | undefined): void {
    if (this.isReported || purposeOf(this.exchange.request)) return;
    const outcome = reason === undefined ? 'miss' : 'bypass';
    this.parts.events.emit?.({ layer: 'gateway', route: this.route, outcome, reason });
  }
}
