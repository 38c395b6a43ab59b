import { finished } from 'node:stream/promises';
import { judgeByAge, pathTag } from '../engine/index.js';
import type { Fill, Freshness } from '../engine/index.js';
import type { Errand, InternalRequests, RouteCall } from '../platform/index.js';
import { ResponseQuery } from '../stored-responses/index.js';
import type { ResponseRepository } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { OutputPolicy } from './output-policy.js';
import type { Identity } from './request-identity.js';
import type { RouteAlias } from './route-alias.js';

export interface RefreshErrand extends Errand {
  readonly baseKey: string;
  readonly fill: Fill;
}

/** What all of a route's requests share. */
export interface OutputRoute {
  readonly policy: OutputPolicy;
  readonly alias: RouteAlias | undefined;
  readonly repository: ResponseRepository;
  readonly internalRequests: InternalRequests;
}

export class OutputQuery extends ResponseQuery {
  readonly lockTimeout: number;
  readonly perUser: boolean;
  private sendRefresh?: ReturnType<InternalRequests['prepareGet']>;

  constructor(
    private readonly route: OutputRoute,
    private readonly call: RouteCall,
    identity: Identity,
    private readonly staleWindow: number,
  ) {
    super(route.repository, identity.key, call.exchange.request.headers);
    this.perUser = identity.perUser;
    // HEAD produces no body to store, so nobody should wait for it.
    this.lockTimeout = call.request.method === 'HEAD' ? 0 : route.policy.lockTimeout;
  }

  /** A per-user handler often returns what its guard has loaded. */
  get fenceBeforeWaiting(): boolean {
    return this.perUser;
  }

  judge(entry: Entry, now: number): Freshness {
    const freshness = judgeByAge(entry, now, this.staleWindow);
    // Now, while the caller's socket can still tell its address.
    if (freshness === 'stale') {
      this.sendRefresh ??= this.route.internalRequests.prepareGet(this.call.exchange);
    }
    return freshness;
  }

  protected isCurrent(fingerprint: string): boolean {
    return fingerprint === this.call.fingerprint;
  }

  tags(): string[] {
    const { policy, alias } = this.route;
    const { call } = this;
    return [
      pathTag(call.exchange.url),
      ...(alias ? [alias.tagOf(call)] : []),
      ...(policy.tags.forEngine(call) ?? []),
    ];
  }

  async refresh(fill: Fill): Promise<void> {
    const errand: RefreshErrand = { purpose: 'refresh', baseKey: this.baseKey, fill };
    const accepted = this.requestHeaders['accept-encoding'];
    const response = await this.sendRefresh?.(
      errand,
      accepted ? { 'accept-encoding': accepted } : {},
    );
    if (response) await finished(response.resume());
  }
}
