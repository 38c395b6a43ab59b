import { settleCoding } from '../compression/index.js';
import { Dependencies } from '../dependencies/index.js';
import type { CacheEvents } from '../engine/index.js';
import { forwardStatus, hitStatus, statesLifetime } from '../http/index.js';
import type { Refusal } from '../http/index.js';
import type { Reply, RouteCall } from '../platform/index.js';
import { ageOf, storedIn } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';

export type HitKind =
  'fresh' | 'coalesced' | 'stale-while-revalidate' | 'stale-if-error' | 'outage';

const FRESH_HIT = hitStatus();

/** Tells the client and the statistics of a hit. Call it with the reply's head on the response. */
export function reportHit(
  events: CacheEvents,
  call: RouteCall,
  entry: Entry,
  reply: Reply,
  kind: HitKind,
): void {
  const { exchange } = call;
  const { response } = exchange;
  settleCoding(exchange);
  Dependencies.find(exchange)?.add(entry.tags);
  if (kind === 'outage') return reportBypass(events, call, 'store-unavailable');
  response.setHeader('cache-status', kind === 'fresh' ? FRESH_HIT : hitStatus(kind));
  // With a lifetime of its own, a response that has an age could be stale on arrival.
  if (!statesLifetime(response.getHeader('cache-control'), response.getHeader('expires')))
    response.setHeader('age', String(ageOf(entry, Date.now())));
  if (!events.emit || call.isInternal) return;
  events.emit({
    layer: 'output',
    route: call.route.label,
    outcome: kind === 'fresh' || kind === 'coalesced' ? 'hit' : 'stale',
    coalesced: kind === 'coalesced',
    bytes: call.request.method === 'HEAD' ? 0 : (reply.body?.length ?? 0),
    savedTime: kind === 'stale-if-error' ? 0 : storedIn(entry).head.cost,
  });
}

/** Without a reason, it is a miss whose response went to the store. */
export function countMiss(
  events: CacheEvents,
  call: RouteCall,
  reason?: Refusal,
  tags?: ReadonlySet<string>,
): void {
  if (!events.emit || call.isInternal) return;
  events.emit({
    layer: 'output',
    route: call.route.label,
    outcome: reason ? 'bypass' : 'miss',
    reason,
    tags,
  });
}

export function reportBypass(events: CacheEvents, call: RouteCall, reason: Refusal): void {
  const forward = reason === 'method' ? reason : 'bypass';
  call.exchange.response.setHeader('cache-status', forwardStatus(forward, reason));
  countMiss(events, call, reason);
}
