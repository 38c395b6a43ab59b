import type { Fill } from '../engine/index.js';
import type { ForwardDetail, Refusal, ResponseHeaders } from '../http/index.js';
import { addVary, onCookie, setHead, shapeOf } from '../platform/index.js';
import type { BodySink, Outgoing, Reply, RouteCall, StageResult } from '../platform/index.js';
import { ResponseMiss, entityTagFor } from '../stored-responses/index.js';
import type {
  AdmittedHead,
  Lifetime,
  ResponseHead,
  StoredResponse,
} from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import { refusalOf, selectingHeadersOf } from './admission.js';
import type { OutputPolicy } from './output-policy.js';
import type { OutputQuery } from './output-query.js';
import { countMiss, reportHit } from './output-reporting.js';
import { RouteHeaders } from './route-headers.js';

const GONE = [404, 410];

/** A miss under the output cache's rules: the route's options decide. */
export class OutputMiss extends ResponseMiss<OutputQuery> {
  private readonly call: RouteCall;
  private readonly policy: OutputPolicy;
  private readonly headers: RouteHeaders;
  private notes?: ResponseHead['notes'];
  private times?: Lifetime;
  private hasHandlerEnded = false;

  constructor(query: OutputQuery, fill: Fill, expired: Entry | undefined) {
    super(query, fill, expired, query.route.policy.maxBodySize);
    this.call = query.call;
    this.policy = query.route.policy;
    this.headers = new RouteHeaders(query.call, this.policy.omitHeaders);
  }

  run(next: () => StageResult): StageResult {
    this.exchange.takeConditions();
    this.dependencies.add(this.fill.tags);
    return this.call.watch(this.capture(next), {
      onValue: (result) => this.onHandlerEnd(result),
      onError: () => this.onHandlerError(),
      isSettled: () => this.fill.isSettled,
      onDeserted: () => this.fill.abandon('failed'),
    });
  }

  protected admit(): AdmittedHead | Refusal {
    const { call, policy, exchange, query } = this;
    addVary(exchange.response, policy.options.varyByHeader ?? []);
    if (call.request.method === 'HEAD') return 'head';
    if (!this.dependencies.isStorable || this.duration + policy.staleWindow === 0)
      return 'no-store';
    // On a hit, an outer interceptor that sends the response by itself would send the stand-in.
    if (this.hasHandlerEnded && call.isWithInterceptor && call.route.endsWith === 'reply')
      return 'interceptor';
    // An inner interceptor may have identified the caller since the lookup.
    const isAnonymousKey = !query.perUser && policy.options.authenticated !== 'shared';
    if (isAnonymousKey && query.route.credentials.presentIn(call.request)) return 'credentials';
    const refusal = refusalOf(call, policy, query.perUser);
    if (refusal) return refusal;
    const compressible = query.repository.encoder.negotiates(exchange);
    if (compressible) addVary(exchange.response, 'Accept-Encoding');
    onCookie(exchange.response, () => this.label('set-cookie'));
    return {
      status: exchange.response.statusCode,
      headers: this.headers.read(),
      vary: selectingHeadersOf(call, policy, compressible),
      compressible,
      fingerprint: call.fingerprint,
      notes: this.notes,
    };
  }

  protected override assemble(head: AdmittedHead, body: Buffer): StoredResponse {
    (head.headers as ResponseHeaders).etag = entityTagFor(this.exchange, body);
    return super.assemble(head, body);
  }

  protected override write(reply: Reply, outgoing: Outgoing, stored?: StoredResponse): BodySink {
    if (stored && this.policy.options.gateway && !this.fill.collected)
      this.query.share(this.query.keyToStore(stored.head.vary), stored, reply, this.lifetime());
    return super.write(reply, outgoing);
  }

  protected lifetime(): Lifetime {
    const storedAt = Date.now();
    const staleAt = Math.ceil(storedAt + this.duration);
    return (this.times ??= {
      storedAt,
      staleAt,
      deleteAt: Math.ceil(staleAt + this.policy.staleWindow),
    });
  }

  protected staleIfError(_expired: Entry, status: number): number {
    return status >= 500 ? this.policy.staleIfError : 0;
  }

  protected prepareStandIn(entry: Entry, reply: Reply): Reply {
    const { call, query } = this;
    const { response } = this.exchange;
    for (const name of response.getHeaderNames()) {
      const value = call.baseline()[name];
      if (value !== undefined) response.setHeader(name, value);
      else response.removeHeader(name);
    }
    setHead(response, reply);
    reportHit(query.repository.events, call, entry, reply, 'stale-if-error');
    return call.request.method === 'HEAD' ? { ...reply, body: undefined } : reply;
  }

  protected supersedes(refusal: Refusal, status: number): boolean {
    return GONE.includes(status) || refusal === 'no-store' || refusal === 'private';
  }

  protected label(detail: ForwardDetail, stored?: boolean): void {
    const status = this.statusOf(this.expired ? 'stale' : 'uri-miss', detail, stored);
    this.exchange.response.setHeader('cache-status', status);
  }

  protected count(refusal?: Refusal): void {
    countMiss(this.query.repository.events, this.call, refusal, this.dependencies.tags);
  }

  private get isForOtherCallers(): boolean {
    return !this.query.perUser && this.query.route.credentials.presentIn(this.call.request);
  }

  private get duration(): number {
    return this.dependencies.duration ?? this.policy.duration;
  }

  /** What an outer interceptor sends to one signed-in user, such as a new token, is not for all. */
  private onHandlerEnd(result?: unknown): void {
    this.hasHandlerEnded = true;
    const isShared = this.isForOtherCallers;
    if (this.policy.options.authenticated === 'shared')
      this.notes = { anonymous: !isShared, ...shapeOf(result) };
    // Nest copies the headers of a fetch `Response` only after the interceptors.
    if (isShared && !(result instanceof Response)) this.headers.close();
  }

  /** An error that becomes a response of its own, such as a 404, may still be stored. */
  private onHandlerError(): void {
    this.onHandlerEnd();
    if (this.exchange.response.headersSent) this.recorder.markFailed();
  }
}
