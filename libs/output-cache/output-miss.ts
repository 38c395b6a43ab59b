import { andThen, isPromise } from '../common/index.js';
import { HandlerWishes } from '../dependencies/index.js';
import type { Fill } from '../engine/index.js';
import type { CredentialsRule, ForwardReason } from '../http/index.js';
import {
  addVary,
  holdUntil,
  leftWithCookie,
  onCookie,
  replaceWith,
  tapResponse,
} from '../platform/index.js';
import type { BodySink, Outgoing, Reply, RouteCall, StageResult } from '../platform/index.js';
import { BodyRecorder, StoredResponse, entityTagFor } from '../stored-responses/index.js';
import type { Lifetime, ResponseHead } from '../stored-responses/index.js';
import { refusalOf, selectingHeadersOf } from './admission.js';
import type { OutputQuery, OutputRoute } from './output-query.js';
import type { OutputReporter } from './output-reporter.js';
import { RouteHeaders } from './route-headers.js';

export interface MissServices extends OutputRoute {
  readonly reporter: OutputReporter;
  readonly credentials: CredentialsRule;
}

const GONE = [404, 410];
const WITHDRAWN = ['no-store', 'private'];

/** Runs the handler for one miss, and stores the bytes that go out. */
export class OutputMiss {
  private readonly recorder: BodyRecorder;
  private readonly wishes: HandlerWishes;
  private readonly headers: RouteHeaders;
  private notes?: ResponseHead['notes'];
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
    this.headers = new RouteHeaders(call, services.policy.omitHeaders);
  }

  run(next: () => StageResult): StageResult {
    const { call, fill } = this;
    const { exchange } = call;
    exchange.takeConditions();
    exchange.addTags([...fill.tags]);
    exchange.lead(fill);
    tapResponse(exchange.response, (outgoing) => this.onHead(outgoing));

    return call.watch(next(), {
      onValue: (result) => this.onHandlerEnd(result),
      onError: () => this.onHandlerError(),
      onDeserted: () => fill.abandon('failed'),
    });
  }

  /** What an outer interceptor sends to one signed-in user, such as a new token, is not for all. */
  private onHandlerEnd(result?: unknown): void {
    const isShared = !this.query.perUser && this.services.credentials.presentIn(this.call.request);
    if (this.services.policy.options.authenticated === 'shared')
      this.notes = { anonymous: !isShared, fields: fieldsOf(result) };
    // Nest copies the headers of a fetch `Response` only after the interceptors.
    if (isShared && !(result instanceof Response)) this.headers.close();
  }

  /** An error that becomes a response of its own, such as a 404, may still be stored. */
  private onHandlerError(): void {
    this.onHandlerEnd();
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
      headers: this.headers.read(),
      vary: selectingHeadersOf(call, policy, negotiates),
    };
    reporter.offerToGateway(call, policy, this.lifetime());
    const { whole } = outgoing;
    reporter.label(call, forward, forward === 'stale' ? 'expired' : 'miss', whole !== undefined);
    onCookie(exchange.response, () => reporter.label(call, forward, 'set-cookie'));
    if (whole) return this.sendAndStore(this.describe(head, whole, negotiates), outgoing);

    return this.recorder.record(outgoing, (body) => {
      if (typeof body === 'string') return this.giveUp(body);
      if (exchange.unstorable) return this.giveUp('no-store');
      this.store(this.describe(head, body, negotiates));
    });
  }

  private refusal(): string | undefined {
    const { call, query } = this;
    const { policy, credentials } = this.services;
    if (call.request.method === 'HEAD') return 'head';
    const { storedAt, deleteAt } = this.lifetime();
    if (call.exchange.unstorable || deleteAt === storedAt) return 'no-store';
    // An inner interceptor may have identified the caller since the lookup.
    const isAnonymousKey = !query.perUser && policy.options.authenticated !== 'shared';
    if (isAnonymousKey && credentials.presentIn(call.request)) return 'credentials';
    return refusalOf(call, policy, query.perUser);
  }

  private giveUp(reason: string): void {
    const { statusCode } = this.call.exchange.response;
    const mayPass = reason === 'incomplete' || reason === 'head' || statusCode >= 500;
    // The old response must not live on in a stale window.
    if (this.forward === 'stale' && (GONE.includes(statusCode) || WITHDRAWN.includes(reason)))
      this.query.discard();
    this.fill.abandon(mayPass ? 'failed' : 'uncacheable');
    this.services.reporter.count(this.call, reason);
  }

  private describe(
    head: Pick<ResponseHead, 'status' | 'headers' | 'vary'>,
    body: Buffer,
    negotiates: boolean,
  ): StoredResponse {
    const headers = { ...head.headers, etag: entityTagFor(this.call.exchange, body) };
    const compressible = negotiates && !this.services.repository.encoder.isTooSmall(body.length);
    const cost = performance.now() - this.startedAt;
    const {
      notes,
      call: { fingerprint },
    } = this;
    const described = { ...head, headers, compressible, cost, fingerprint, notes };
    return new StoredResponse(described, { identity: body });
  }

  /** The miss is sent from the stored form, so it equals its hits and is compressed only here. */
  private sendAndStore(plain: StoredResponse, outgoing: Outgoing): BodySink {
    const { repository } = this.services;
    const { exchange } = this.call;
    const conditions = exchange.takeConditions();
    const coding = repository.codingFor(plain, conditions['accept-encoding']);
    const sent = andThen(repository.withCoding(plain, coding), (stored) => {
      const full = stored.reply(coding) as Reply;
      const reply = repository.notModified(stored, conditions) ?? full;
      const rest = replaceWith(reply, exchange.response, outgoing);
      this.store(stored);
      return rest;
    });
    return isPromise(sent) ? holdUntil(exchange.response, outgoing, sent) : sent;
  }

  private store(response: StoredResponse): void {
    if (leftWithCookie(this.call.exchange.response)) return this.giveUp('set-cookie');
    for (const tag of this.call.exchange.tags) this.fill.tags.add(tag);
    void this.fill.commit(this.query.writesFor(response, this.lifetime()));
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

/** The names, and never the values, of a result's first fields. */
function fieldsOf(result: unknown): string[] | undefined {
  if (typeof result !== 'object' || result === null) return undefined;
  if (Array.isArray(result) || ArrayBuffer.isView(result)) return undefined;
  return Object.keys(result)
    .slice(0, 100)
    .filter((name) => /^[a-z_$]\w{0,63}$/i.test(name) && !(name in Array.prototype));
}
