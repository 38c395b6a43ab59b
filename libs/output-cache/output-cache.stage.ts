import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { OptionFailure } from '../dependencies/index.js';
import { isRead } from '../http/index.js';
import type { ForwardReason } from '../http/index.js';
import {
  DISCARD_BODY,
  addVary,
  holdUntil,
  purposeOf,
  setHead,
  tapResponse,
} from '../platform/index.js';
import type {
  BodySink,
  Outgoing,
  Reply,
  RouteCall,
  Stage,
  StageResult,
} from '../platform/index.js';
import { StoredResponse } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import { OutputMiss } from './output-miss.js';
import type { MissServices } from './output-miss.js';
import { OutputQuery } from './output-query.js';
import type { RefreshErrand } from './output-query.js';
import type { HitKind } from './output-reporter.js';
import { identify } from './request-identity.js';
import type { Identity } from './request-identity.js';

type Next = () => StageResult;

/** Finding out that an interceptor needs the result runs it twice, so that is done this rarely. */
const INTERCEPTOR_MEMORY = 60_000;

export class OutputCacheStage implements Stage {
  readonly policy: object;
  readonly vary: readonly string[];
  readonly shapedBy: unknown;
  private readonly failure = new OptionFailure();
  /** Until then, an entry that another caller made is not offered to the interceptors. */
  private interceptorsNeedResultUntil = 0;

  constructor(private readonly services: MissServices) {
    const { options, tags } = services.policy;
    this.policy = { ...options, tags: tags.templates };
    this.vary = options.varyByHeader ?? [];
    this.shapedBy = [services.policy.shapedBy, services.repository.sharedOptions];
  }

  run(call: RouteCall, next: Next): StageResult {
    if (!isRead(call.request.method)) return this.bypass(call, next, 'method', 'method');
    if (!this.services.repository.engine.enabled)
      return this.bypass(call, next, 'bypass', 'disabled');
    return andThen(this.identify(call), (identity) =>
      typeof identity === 'string'
        ? this.bypass(call, next, 'bypass', identity)
        : this.lookUp(call, next, identity),
    );
  }

  private identify(call: RouteCall): Awaitable<Identity | string> {
    try {
      const identity = identify(call, this.services.policy, this.services.credentials);
      return isPromise(identity) ? identity.catch((error) => this.excuse(error, call)) : identity;
    } catch (error) {
      return this.excuse(error, call);
    }
  }

  private excuse(error: unknown, call: RouteCall): string {
    this.failure.excuse(error, call.route);
    return 'option-failed';
  }

  private lookUp(call: RouteCall, next: Next, identity: Identity): StageResult {
    const { services } = this;
    const errand = purposeOf(call.exchange.request);
    // A stale reply is of no use to the gateway's own refresh.
    const staleWindow = errand ? 0 : services.policy.staleWhileRevalidate;
    const query = new OutputQuery(services, call, identity, staleWindow);
    if (errand && errand.purpose !== 'revalidate') {
      // A guard may have taken the refresh for someone else. Then it must not fill this key.
      const { baseKey, fill } = errand as Partial<RefreshErrand>;
      if (!fill || baseKey !== identity.key) return this.bypass(call, next, 'bypass', 'internal');
      return new OutputMiss(services, call, query, fill, 'stale').run(next);
    }
    return andThen(services.repository.engine.resolve(query), (resolution) => {
      if (resolution.state === 'unavailable')
        return this.bypass(call, next, 'bypass', 'store-unavailable');
      if (resolution.state === 'miss') {
        const { fill, expired } = resolution;
        if (expired && services.policy.staleIfError > 0) this.standInForErrors(call, query);
        return new OutputMiss(services, call, query, fill, expired ? 'stale' : 'uri-miss').run(
          next,
        );
      }
      const { entry, state, coalesced } = resolution;
      const kind = state === 'stale' ? 'stale-while-revalidate' : coalesced ? 'coalesced' : 'fresh';
      return this.answer(call, next, query, entry, kind);
    });
  }

  private answer(
    call: RouteCall,
    next: Next,
    query: OutputQuery,
    entry: Entry,
    kind: HitKind,
  ): StageResult {
    const { policy, reporter, credentials } = this.services;
    const { notes } = (StoredResponse.of(entry) as StoredResponse).head;
    // What an interceptor does with another caller's result may be an access check.
    const isOwn =
      policy.options.authenticated !== 'shared' ||
      (notes?.anonymous === true && !credentials.presentIn(call.request));
    const runForReal = (): StageResult => this.bypass(call, next, 'bypass', 'interceptor');
    if (!isOwn && Date.now() < this.interceptorsNeedResultUntil) return runForReal();
    return andThen(this.replyFrom(call, query, entry), (reply) =>
      call.answer(reply, {
        finishHead: () => {
          reporter.offerToGateway(call, policy, entry);
          reporter.hit(call, entry, reply, kind);
        },
        fields: isOwn ? undefined : (notes?.fields as readonly string[] | undefined),
        omitHeaders: policy.omitHeaders,
        stands: () => isOwn,
        orElse: () => {
          if (!isOwn) this.interceptorsNeedResultUntil = Date.now() + INTERCEPTOR_MEMORY;
          return runForReal();
        },
      }),
    );
  }

  private replyFrom(call: RouteCall, query: OutputQuery, entry: Entry): Awaitable<Reply> {
    const { repository } = this.services;
    const conditions = call.exchange.takeConditions();
    const reply =
      repository.notModified(StoredResponse.of(entry) as StoredResponse, conditions) ??
      repository.replyFrom(query.key, entry, conditions['accept-encoding']);
    if (call.request.method !== 'HEAD') return reply;
    return andThen(reply, (full) => ({ ...full, body: undefined }));
  }

  /** The exception filters have run by then, so the error is logged as usual. */
  private standInForErrors(call: RouteCall, query: OutputQuery): void {
    const { policy, repository, reporter } = this.services;
    const { response } = call.exchange;
    const baseline = { ...call.baseline() };
    const standIn = async (outgoing: Outgoing): Promise<BodySink | undefined> => {
      const entry = await repository.engine.fallback(query, policy.staleIfError);
      if (!entry) return undefined;
      const reply = await this.replyFrom(call, query, entry);
      for (const name of response.getHeaderNames()) {
        const value = baseline[name];
        if (value !== undefined) response.setHeader(name, value);
        else response.removeHeader(name);
      }
      setHead(response, reply);
      reporter.hit(call, entry, reply, 'stale-if-error');
      outgoing.end(reply.body);
      return DISCARD_BODY;
    };
    tapResponse(response, (outgoing) =>
      response.statusCode >= 500 ? holdUntil(response, outgoing, standIn(outgoing)) : undefined,
    );
  }

  private bypass(call: RouteCall, next: Next, forward: ForwardReason, reason: string): StageResult {
    const { response } = call.exchange;
    this.services.reporter.bypass(call, forward, reason);
    // A cache further out may still keep the response, and is purged by these tags.
    if (['store-unavailable', 'credentials', 'disabled', 'interceptor'].includes(reason))
      call.exchange.addTags(this.services.policy.tags.forEngine(call) ?? []);
    if (this.vary.length > 0) tapResponse(response, () => void addVary(response, this.vary));
    return next();
  }
}
