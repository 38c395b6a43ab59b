import type { Fill } from '../engine/index.js';
import type { CredentialsRule, ForwardReason } from '../http/index.js';
import { andThen } from '../options/index.js';
import type { Awaitable } from '../options/index.js';
import { DISCARD_BODY, addVary, holdUntil, setHead, tapResponse } from '../platform/index.js';
import type { BodySink, Outgoing, Reply, RouteCall, StageResult } from '../platform/index.js';
import { BodyRecorder, StoredResponse, entityTagFor } from '../responses/index.js';
import type { Lifetime, ResponseHead } from '../responses/index.js';
import { refusalOf, routeHeadersOf, selectingHeadersOf } from './admission.js';
import { HandlerWishes } from './cache-context.js';
import type { OutputQuery, OutputRoute } from './output-query.js';
import type { OutputReporter } from './output-reporter.js';

export interface MissServices extends OutputRoute {
  readonly reporter: OutputReporter;
  readonly credentials: CredentialsRule;
}

/** Runs the handler for one miss, and stores the bytes that go out. */
export class OutputMiss {
  private readonly recorder: BodyRecorder;
  private readonly wishes: HandlerWishes;
  private readonly startedAt = performance.now();

  constructor(
    private readonly services: MissServices,
    private readonly call: RouteCall,
    private readonly query: OutputQuery,
    private readonly fill: Fill,
    private readonly forward: ForwardReason,
  ) {
    this.recorder = new BodyRecorder(call.exchange, services.policy.maxBodySize);
    this.wishes = HandlerWishes.of(call.exchange);
    this.wishes.fillTags = fill.tags;
  }

  run(next: () => StageResult): StageResult {
    const { call, fill } = this;
    const { exchange } = call;
    call.baseline();
    exchange.takeConditions();
    exchange.addTags([...fill.tags]);
    exchange.sharedWork.push(fill);
    tapResponse(exchange.response, (outgoing) => this.onHead(outgoing));
    // With nobody left to wait, the handler is told to stop, and what it returns may be partial.
    exchange.onClose(() => exchange.isAwaited() || fill.abandon('failed'));
    return call.watch(next(), {
      onError: () => this.onHandlerError(),
      onDeserted: () => fill.abandon('failed'),
    });
  }

  /** An error that becomes a response of its own, such as a 404, may still be stored. */
  private onHandlerError(): void {
    if (this.call.exchange.response.headersSent) this.recorder.markFailed();
  }

  private onHead(outgoing: Outgoing): BodySink | undefined {
    const { policy, reporter, repository } = this.services;
    const { call, forward } = this;
    const { exchange } = call;
    addVary(exchange.response, policy.options.varyByHeader ?? []);
    const refusal = this.refusal() ?? this.recorder.faultAtHead(outgoing);
    if (refusal) {
      reporter.label(call, forward, refusal);
      this.giveUp(refusal);
      return undefined;
    }
    const negotiates = repository.encoder.negotiates(exchange);
    if (negotiates) addVary(exchange.response, 'Accept-Encoding');
    const head = {
      status: exchange.response.statusCode,
      headers: routeHeadersOf(call),
      vary: selectingHeadersOf(call, policy),
    };
    reporter.offerToGateway(call, policy, this.lifetime());
    const { whole } = outgoing;
    reporter.label(call, forward, forward === 'stale' ? 'expired' : 'miss', whole !== undefined);
    if (whole) return this.storeAndSend(this.describe(head, whole, negotiates), outgoing);

    return this.recorder.record(outgoing, (body) => {
      if (typeof body === 'string') return this.giveUp(body);
      if (this.wishes.refusesStore) return this.giveUp('no-store');
      this.store(this.describe(head, body, negotiates));
    });
  }

  private refusal(): string | undefined {
    const { call, query, wishes } = this;
    const { policy, credentials } = this.services;
    if (call.request.method === 'HEAD') return 'head';
    const { storedAt, deleteAt } = this.lifetime();
    if (wishes.refusesStore || deleteAt === storedAt) return 'no-store';
    // An inner interceptor may have identified the caller since the lookup.
    const isAnonymousKey = !query.perUser && policy.options.authenticated !== 'shared';
    if (isAnonymousKey && credentials.presentIn(call.request)) return 'credentials';
    return refusalOf(call, policy, query.perUser);
  }

  private giveUp(reason: string): void {
    const mayPass =
      reason === 'incomplete' || reason === 'head' || this.call.exchange.response.statusCode >= 500;
    this.fill.abandon(mayPass ? 'failed' : 'uncacheable');
    this.services.reporter.count(this.call, reason);
  }

  private describe(
    head: Pick<ResponseHead, 'status' | 'headers' | 'vary'>,
    body: Buffer,
    negotiates: boolean,
  ): StoredResponse {
    const headers = { ...head.headers, etag: entityTagFor(this.call.exchange, body) };
    const { minSize } = this.services.repository.encoder;
    const compressible = negotiates && body.length >= Math.max(minSize, 1);
    const cost = performance.now() - this.startedAt;
    return new StoredResponse({ ...head, headers, compressible, cost }, { identity: body });
  }

  /** The miss is sent from the stored form, so it equals its hits and is compressed only here. */
  private storeAndSend(plain: StoredResponse, outgoing: Outgoing): BodySink {
    const { repository } = this.services;
    const { exchange } = this.call;
    const conditions = exchange.takeConditions();
    const coding = repository.codingFor(plain, conditions['accept-encoding']);
    const send = (stored: StoredResponse): BodySink => {
      const full = stored.reply(coding) as Reply;
      const reply = repository.notModified(stored, conditions) ?? full;
      if (exchange.response.hasHeader('transfer-encoding')) {
        exchange.response.removeHeader('transfer-encoding');
      }
      setHead(exchange.response, reply);
      outgoing.end(reply.body);
      return DISCARD_BODY;
    };
    if (!coding) {
      this.store(plain);
      return send(plain);
    }
    const encoded = repository.encoder
      .encode(plain.bodies.identity, coding)
      .then((body) => plain.with(coding, body));
    this.store(encoded);
    return holdUntil(exchange.response, outgoing, encoded.then(send));
  }

  private store(response: Awaitable<StoredResponse>): void {
    const lifetime = this.lifetime();
    for (const tag of this.call.exchange.tags) this.fill.tags.add(tag);
    void this.fill.commit(andThen(response, (stored) => this.query.writesFor(stored, lifetime)));
    this.services.reporter.count(this.call);
  }

  private lifetime(): Lifetime {
    const { duration, staleWhileRevalidate, staleIfError } = this.services.policy;
    const storedAt = Date.now();
    const staleAt = Math.ceil(storedAt + (this.wishes.duration ?? duration));
    return {
      storedAt,
      staleAt,
      deleteAt: Math.ceil(staleAt + Math.max(staleWhileRevalidate, staleIfError)),
    };
  }
}
