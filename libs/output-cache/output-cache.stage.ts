import { andThen, isPromise } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { Dependencies, OptionFailure } from '../dependencies/index.js';
import { headerText, isRead, parseCacheControl } from '../http/index.js';
import type { Refusal } from '../http/index.js';
import { addVary, purposeOf, tapResponse } from '../platform/index.js';
import type { RouteCall, Stage, StageResult } from '../platform/index.js';
import { Refresh, storedIn } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import { OutputMiss } from './output-miss.js';
import { OutputQuery } from './output-query.js';
import type { OutputRoute } from './output-query.js';
import { reportBypass, reportHit } from './output-reporting.js';
import type { HitKind } from './output-reporting.js';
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

  constructor(private readonly route: OutputRoute) {
    const { options, tags } = route.policy;
    this.policy = { ...options, tags: tags.templates };
    this.vary = options.varyByHeader ?? [];
    this.shapedBy = [route.policy.shapedBy, route.repository.sharedOptions];
  }

  run(call: RouteCall, next: Next): StageResult {
    if (!isRead(call.request.method)) return this.bypass(call, next, 'method');
    if (this.isPersonal(call)) markPrivate(call);
    if (!this.route.repository.engine.enabled) return this.bypass(call, next, 'disabled');
    return andThen(this.identify(call), (identity) =>
      typeof identity === 'string'
        ? this.bypass(call, next, identity)
        : this.lookUp(call, next, identity),
    );
  }

  private isPersonal({ request }: RouteCall): boolean {
    const { policy, credentials } = this.route;
    try {
      return policy.options.authenticated === 'per-user' && credentials.presentIn(request);
    } catch {
      // `identify` meets the same error, and reports it.
      return true;
    }
  }

  private identify(call: RouteCall): Awaitable<Identity | Refusal> {
    try {
      const identity = identify(call, this.route.policy, this.route.credentials);
      return isPromise(identity) ? identity.catch((error) => this.excuse(error, call)) : identity;
    } catch (error) {
      return this.excuse(error, call);
    }
  }

  private excuse(error: unknown, call: RouteCall): Refusal {
    this.failure.excuse(error, call.route);
    return 'option-failed';
  }

  private lookUp(call: RouteCall, next: Next, identity: Identity): StageResult {
    const { route } = this;
    const purpose = purposeOf(call.exchange.request);
    // A stale reply is of no use to the gateway's own refresh.
    const query = new OutputQuery(
      route,
      call,
      identity,
      purpose ? 0 : route.policy.staleWhileRevalidate,
    );
    if (purpose && !(purpose instanceof Refresh)) return this.bypass(call, next, 'internal');
    if (purpose?.query instanceof OutputQuery) {
      // A guard may have taken the refresh for someone else. Then it must not fill this key.
      if (purpose.query.baseKey !== identity.key) return this.bypass(call, next, 'internal');
      query.key = purpose.query.key;
      return new OutputMiss(query, purpose.fill, purpose.stale).run(next);
    }
    return andThen(route.repository.engine.resolve(query), (resolution) => {
      if (resolution.state === 'unavailable') return this.bypass(call, next, 'store-unavailable');
      if (resolution.state === 'miss')
        return new OutputMiss(query, resolution.fill, resolution.expired).run(next);
      if (resolution.state === 'shared')
        return this.answer(query, next, resolution.entry, 'outage');
      const { entry, state, coalesced } = resolution;
      const kind = state === 'stale' ? 'stale-while-revalidate' : coalesced ? 'coalesced' : 'fresh';
      return this.answer(query, next, entry, kind);
    });
  }

  private answer(query: OutputQuery, next: Next, entry: Entry, kind: HitKind): StageResult {
    const { call } = query;
    const { policy, repository, credentials } = this.route;
    const { notes } = storedIn(entry).head;
    // What an interceptor does with another caller's result may be an access check.
    const isOwn =
      policy.options.authenticated !== 'shared' ||
      (notes?.anonymous === true && !credentials.presentIn(call.request));
    const runForReal = (): StageResult => this.bypass(call, next, 'interceptor');
    if (!isOwn && Date.now() < this.interceptorsNeedResultUntil) return runForReal();
    return andThen(query.replyFrom(entry), (reply) =>
      call.answer(reply, {
        finishHead: () => {
          if (kind !== 'outage') query.share(query.key, storedIn(entry), reply, entry);
          if (kind === 'fresh') repository.verifier.sample(query, entry, call.route.label);
          reportHit(repository.events, call, entry, reply, kind);
        },
        foreign: isOwn ? undefined : (notes ?? {}),
        omitHeaders: policy.omitHeaders,
        stands: () => isOwn,
        orElse: () => {
          if (!isOwn) this.interceptorsNeedResultUntil = Date.now() + INTERCEPTOR_MEMORY;
          return runForReal();
        },
      }),
    );
  }

  private bypass(call: RouteCall, next: Next, reason: Refusal): StageResult {
    const { exchange } = call;
    reportBypass(this.route.repository.events, call, reason);
    // A cache further out may still keep the response, and is purged by these tags.
    if (['store-unavailable', 'credentials', 'disabled', 'interceptor'].includes(reason))
      Dependencies.find(exchange)?.add(this.route.policy.tags.forEngine(call) ?? []);
    if (this.vary.length > 0)
      tapResponse(exchange.response, () => void addVary(exchange.response, this.vary));
    return next();
  }
}

/** Some CDNs keep a response that says nothing, and all keep one that says only for how long. */
function markPrivate(call: RouteCall): void {
  const { response } = call.exchange;
  call.baseline();
  tapResponse(response, () => {
    const given = headerText(response.getHeader('cache-control'));
    if (given === undefined) call.offerHeader('cache-control', 'private');
    else if (leavesAudienceOpen(given)) response.setHeader('cache-control', `private, ${given}`);
    return undefined;
  });
}

function leavesAudienceOpen(cacheControl: string): boolean {
  const directives = parseCacheControl(cacheControl);
  const settling = ['private', 'no-store', 'public', 's-maxage'];
  return directives.has('max-age') && !settling.some((name) => directives.has(name));
}
