import { isRead } from '../http/index.js';
import type { ForwardReason } from '../http/index.js';
import { andThen } from '../options/index.js';
import type { Awaitable } from '../options/index.js';
import {
  DISCARD_BODY,
  addVary,
  errandOf,
  holdUntil,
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
import { StoredResponse } from '../responses/index.js';
import type { Entry } from '../stores/index.js';
import { OutputMiss } from './output-miss.js';
import type { MissServices } from './output-miss.js';
import { OutputQuery } from './output-query.js';
import type { RefreshErrand } from './output-query.js';
import { identify } from './request-identity.js';
import type { Identity } from './request-identity.js';

type Next = () => StageResult;

export class OutputCacheStage implements Stage {
  readonly policy: object;
  readonly vary: readonly string[];

  constructor(private readonly services: MissServices) {
    const { options, tags } = services.policy;
    this.policy = { ...options, tags: tags.templates };
    this.vary = options.varyByHeader ?? [];
  }

  run(call: RouteCall, next: Next): StageResult {
    const { policy, credentials } = this.services;
    if (!isRead(call.request.method)) return this.bypass(call, next, 'method', 'method');
    return andThen(identify(call, policy, credentials), (identity) =>
      typeof identity === 'string'
        ? this.bypass(call, next, 'bypass', identity)
        : this.lookUp(call, next, identity),
    );
  }

  private lookUp(call: RouteCall, next: Next, identity: Identity): StageResult {
    const { services } = this;
    const errand = errandOf(call.exchange.request);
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
      services.reporter.offerToGateway(call, services.policy, entry);
      return andThen(this.replyFrom(call, query, entry), (reply) =>
        call.answer(reply, () => services.reporter.hit(call, entry, reply, kind)),
      );
    });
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
    if (reason === 'store-unavailable' || reason === 'credentials')
      call.exchange.addTags(this.services.policy.tags.forEngine(call));
    if (this.vary.length > 0) tapResponse(response, () => void addVary(response, this.vary));
    return next();
  }
}
