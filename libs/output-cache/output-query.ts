import { judgeByAge, pathTag } from '../engine/index.js';
import type { Freshness } from '../engine/index.js';
import { headersKey } from '../http/index.js';
import type { Conditions, CredentialsRule } from '../http/index.js';
import type { Exchange, Reply, RouteCall } from '../platform/index.js';
import { ResponseQuery, sharedEntry } from '../stored-responses/index.js';
import type { Lifetime, ResponseRepository, StoredResponse } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { OutputPolicy } from './output-policy.js';
import type { Identity } from './request-identity.js';
import type { RouteAlias } from './route-alias.js';

/** What all of a route's requests share. */
export interface OutputRoute {
  readonly policy: OutputPolicy;
  readonly alias: RouteAlias | undefined;
  readonly repository: ResponseRepository;
  readonly credentials: CredentialsRule;
}

export class OutputQuery extends ResponseQuery {
  readonly exchange: Exchange;
  readonly lockTimeout: number;
  readonly perUser: boolean;

  constructor(
    readonly route: OutputRoute,
    readonly call: RouteCall,
    identity: Identity,
    private readonly staleWindow: number,
  ) {
    super(route.repository, identity.key);
    this.exchange = call.exchange;
    this.perUser = identity.perUser;
    // HEAD produces no body to store, so nobody should wait for it.
    this.lockTimeout = call.request.method === 'HEAD' ? 0 : route.policy.lockTimeout;
  }

  get asked(): Conditions {
    return this.exchange.takeConditions();
  }

  /** A per-user handler often returns what its guard has loaded. */
  get fenceBeforeWaiting(): boolean {
    return this.perUser;
  }

  tags(): string[] {
    const { policy, alias } = this.route;
    const tags = policy.tags.forEngine(this.call) ?? [];
    tags.push(pathTag(this.exchange.url));
    if (alias) tags.push(alias.tagOf(this.call));
    return tags;
  }

  /** Lets the gateway serve the entry, if the route allows it. */
  share(key: string, stored: StoredResponse, reply: Reply, lifetime: Lifetime): void {
    const { policy } = this.route;
    if (!policy.options.gateway) return;
    const { staleWhileRevalidate, staleIfError } = policy;
    const windows = { staleWhileRevalidate, staleIfError };
    sharedEntry.set(this.exchange, { key, stored, sent: reply.body, lifetime, windows });
  }

  protected freshnessOf(entry: Entry, now: number): Freshness {
    return judgeByAge(entry, now, this.staleWindow);
  }

  protected isCurrent(fingerprint: string): boolean {
    return fingerprint === this.call.fingerprint;
  }

  protected variantKey(vary: readonly string[]): string {
    return headersKey(vary, this.exchange.request.headers);
  }
}
