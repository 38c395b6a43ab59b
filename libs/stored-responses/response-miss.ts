import { andThen, isPromise } from '../common/index.js';
import { settleCoding } from '../compression/index.js';
import { Dependencies } from '../dependencies/index.js';
import type { Fill } from '../engine/index.js';
import { STORE_DOWN_STATUS, forwardStatus } from '../http/index.js';
import type { ForwardDetail, ForwardReason, Refusal } from '../http/index.js';
import {
  holdUntil,
  leftWithCookie,
  purposeOf,
  replaceWith,
  tapResponse,
} from '../platform/index.js';
import type { BodySink, Exchange, Outgoing, Reply } from '../platform/index.js';
import type { Entry } from '../stores/index.js';
import { BodyRecorder } from './body-recorder.js';
import type { Lifetime, ResponseQuery } from './response-query.js';
import { StoredResponse } from './stored-response.js';
import type { ResponseHead } from './stored-response.js';

/** A head that a cache is willing to store. `compressible` does not yet count the body's size. */
export type AdmittedHead = Omit<ResponseHead, 'cost'>;

/**
 * The one path of a miss: it captures the bytes that go out, stores them if the cache's rules admit
 * them, and lets a stale entry stand in for an error. Each cache supplies the abstract methods.
 */
export abstract class ResponseMiss<Q extends ResponseQuery> {
  protected readonly exchange: Exchange;
  protected readonly dependencies: Dependencies;
  protected readonly recorder: BodyRecorder;
  private readonly startedAt = performance.now();

  /** Create it before the application runs. */
  constructor(
    protected readonly query: Q,
    protected readonly fill: Fill,
    protected readonly expired: Entry | undefined,
    maxBodySize: number,
  ) {
    this.exchange = query.exchange;
    this.dependencies = Dependencies.of(this.exchange);
    this.recorder = new BodyRecorder(this.exchange, maxBodySize);
  }

  /** With the head on the response: the head to store, or why there is none. */
  protected abstract admit(): AdmittedHead | Refusal;
  protected abstract lifetime(): Lifetime;
  /** For how many milliseconds past its lifetime `expired` may stand in for this status. */
  protected abstract staleIfError(expired: Entry, status: number): number;
  /** Takes the error's headers off the response, and gives the reply as it is to be sent. */
  protected abstract prepareStandIn(entry: Entry, reply: Reply): Reply;
  /** Whether this refusal ends the old response's stale windows too. */
  protected abstract supersedes(refusal: Refusal, status: number): boolean;
  /** Sets `Cache-Status`. */
  protected abstract label(detail: ForwardDetail, stored?: boolean): void;
  /** Called once. Without a refusal, the response has gone to the store. */
  protected abstract count(refusal?: Refusal): void;

  /** Runs the application, and follows what it reads and what it sends. */
  protected capture<T>(application: () => T): T {
    this.dependencies.beginFill(this.fill);
    this.exchange.lead(this.fill);
    tapResponse(this.exchange.response, (outgoing) => this.onHead(outgoing));
    return this.query.repository.scope.run(this.dependencies, application);
  }

  protected onHead(outgoing: Outgoing): BodySink | undefined {
    const { request, response } = this.exchange;
    const window = this.expired ? this.staleIfError(this.expired, response.statusCode) : 0;
    if (window > 0 && !purposeOf(request)) {
      this.fill.abandon('failed');
      return holdUntil(response, outgoing, this.standIn(window, outgoing));
    }
    const head = this.admit();
    if (typeof head === 'string') return this.refuse(head);
    const fault = this.recorder.faultAtHead(outgoing);
    if (fault) return this.refuse(fault);
    const { whole } = outgoing;
    this.label(this.expired ? 'expired' : 'miss', whole !== undefined);
    if (whole) return this.keepWhole(head, whole, outgoing);
    return this.recorder.record(outgoing, (body) =>
      typeof body === 'string' ? this.giveUp(body) : this.store(this.assemble(head, body)),
    );
  }

  protected keepWhole(head: AdmittedHead, body: Buffer, outgoing: Outgoing): BodySink | undefined {
    return this.send(this.assemble(head, body), outgoing, true);
  }

  protected assemble(head: AdmittedHead, identity: Buffer): StoredResponse {
    const { status, headers, vary, fingerprint, notes } = head;
    const compressible =
      head.compressible && !this.query.repository.encoder.isTooSmall(identity.length);
    const cost = Math.round((performance.now() - this.startedAt) * 1000) / 1000;
    return new StoredResponse(
      { status, headers, vary, compressible, cost, fingerprint, notes },
      { identity },
    );
  }

  /** The miss is sent from the stored form, so it equals its hits and is compressed only here. */
  protected send(plain: StoredResponse, outgoing: Outgoing, isAdmitted: boolean): BodySink {
    const { repository, asked } = this.query;
    const short = this.query.shortReply(plain);
    const coding = short ? undefined : repository.codingFor(plain, asked['accept-encoding']);
    const sent = andThen(repository.withCoding(plain, coding), (stored) => {
      const rest = this.write(short ?? (stored.reply(coding) as Reply), outgoing, stored);
      if (isAdmitted) this.store(stored);
      return rest;
    });
    return isPromise(sent) ? holdUntil(this.exchange.response, outgoing, sent) : sent;
  }

  protected write(reply: Reply, outgoing: Outgoing, _stored?: StoredResponse): BodySink {
    const { request, response } = this.exchange;
    settleCoding(this.exchange);
    // A reason phrase that the application chose was for its own status.
    const hasOwnPhrase = this.expired ?? reply.status !== response.statusCode;
    if (hasOwnPhrase && request.httpVersionMajor === 1) response.statusMessage = '';
    return replaceWith(reply, response, outgoing);
  }

  protected statusOf(reason: ForwardReason, detail: ForwardDetail, stored?: boolean): string {
    return this.fill.collected ? STORE_DOWN_STATUS : forwardStatus(reason, detail, stored);
  }

  protected refuse(refusal: Refusal): undefined {
    this.label(refusal);
    this.giveUp(refusal);
    return undefined;
  }

  /** After the head has left, because session middleware sets its cookie only then. */
  private store(response: StoredResponse): void {
    if (!this.dependencies.isStorable) return this.giveUp('no-store');
    if (leftWithCookie(this.exchange.response)) return this.giveUp('set-cookie');
    void this.fill.commit(this.query.writesFor(response, this.lifetime()));
    this.count(this.fill.collected && 'store-unavailable');
  }

  private giveUp(refusal: Refusal): void {
    const status = this.exchange.response.statusCode;
    if (this.expired && this.supersedes(refusal, status)) this.query.discard();
    this.fill.abandon(
      isPassing(refusal, status) || this.query.lockTimeout === 0 ? 'failed' : 'uncacheable',
    );
    this.count(this.fill.collected ? 'store-unavailable' : refusal);
  }

  /** The exception filters have run by then, so the error is logged as usual. */
  private async standIn(window: number, outgoing: Outgoing): Promise<BodySink | undefined> {
    const entry = await this.query.repository.engine.fallback(this.query, window);
    if (!entry) return this.refuse('status');
    return this.write(this.prepareStandIn(entry, await this.query.replyFrom(entry)), outgoing);
  }
}

/** Whether the next request for the same key may well do better. */
export const isPassing = (refusal: Refusal, status: number): boolean =>
  refusal === 'incomplete' ||
  refusal === 'head' ||
  status >= 500 ||
  status === 304 ||
  status === 206;
