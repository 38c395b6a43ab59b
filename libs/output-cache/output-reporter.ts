import type { CacheEvents } from '../engine/index.js';
import { forwardStatus, hitStatus, statesLifetime } from '../http/index.js';
import type { ForwardReason } from '../http/index.js';
import type { Reply, RouteCall } from '../platform/index.js';
import { StoredResponse } from '../stored-responses/index.js';
import type { Lifetime } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { OutputPolicy } from './output-policy.js';

export type HitKind = 'fresh' | 'coalesced' | 'stale-while-revalidate' | 'stale-if-error';

const FRESH_HIT = hitStatus();

/** Tells the client, the statistics and the gateway what the output cache did with a request. */
export class OutputReporter {
  constructor(private readonly events: CacheEvents) {}

  /** Called with the reply's head on the response. */
  hit(call: RouteCall, entry: Entry, reply: Reply, kind: HitKind): void {
    const { exchange } = call;
    const { response } = exchange;
    exchange.replayed = true;
    exchange.addTags(entry.tags);
    response.setHeader('cache-status', kind === 'fresh' ? FRESH_HIT : hitStatus(kind));
    // With a lifetime of its own, a response that has an age could be stale on arrival.
    if (!statesLifetime(response.getHeader('cache-control'), response.getHeader('expires'))) {
      response.setHeader(
        'age',
        String(Math.max(0, Math.floor((Date.now() - entry.storedAt) / 1000))),
      );
    }
    if (call.isInternal) return;
    this.events.emit?.({
      layer: 'output',
      route: call.route.label,
      outcome: kind === 'fresh' || kind === 'coalesced' ? 'hit' : 'stale',
      coalesced: kind === 'coalesced',
      bytes: reply.body?.length ?? 0,
      savedTime: kind === 'stale-if-error' ? 0 : StoredResponse.of(entry)?.head.cost,
    });
  }

  /** Sets the header alone. A streamed body may still turn out to be unfit for the store. */
  label(call: RouteCall, forward: ForwardReason, detail: string, stored = false): void {
    call.exchange.response.setHeader('cache-status', forwardStatus(forward, detail, stored));
  }

  /** Without a reason, it is a miss whose response went to the store. */
  count(call: RouteCall, reason?: string): void {
    if (call.isInternal) return;
    const outcome = reason === undefined ? 'miss' : 'bypass';
    this.events.emit?.({ layer: 'output', route: call.route.label, outcome, reason });
  }

  bypass(call: RouteCall, forward: ForwardReason, reason: string): void {
    this.label(call, forward, reason);
    this.count(call, reason);
  }

  /** Lets the gateway keep the response for as long as the output cache would. */
  offerToGateway({ exchange }: RouteCall, policy: OutputPolicy, times: Lifetime): void {
    if (!policy.options.gateway) return;
    const { staleWhileRevalidate, staleIfError } = policy;
    const { storedAt, staleAt } = times;
    exchange.gateway = {
      allowed: true,
      varyByQuery: policy.options.varyByQuery,
      lifetime: { storedAt, staleAt, staleWhileRevalidate, staleIfError },
    };
  }
}
