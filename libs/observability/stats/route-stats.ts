import type { CacheEvent } from '../../engine/index.js';

export type CacheLayer = 'output' | 'gateway';

/** What one cache did for one route, in this process, since it started. */
export interface RouteStats {
  /** A pattern such as `GET /products/:id`, or `(other)` where the gateway knows of no route. */
  readonly route: string;
  readonly layer: CacheLayer;
  /** Fresh responses from the cache. */
  readonly hits: number;
  /** Responses from the cache after their lifetime, while refreshing or in place of an error. */
  readonly stale: number;
  /** The handler ran, and its response was offered to the store. */
  readonly misses: number;
  /** The handler ran, and its response was not kept; by the `detail` of `Cache-Status`. */
  readonly bypasses: Readonly<Record<string, number>>;
  /** Requests that waited for another one's result. They count as hits too. */
  readonly coalesced: number;
  /** Body bytes sent from the cache. */
  readonly bytesSaved: number;
  /** What the reused responses took to make, added up. */
  readonly secondsSaved: number;
}

/** It is on the path of every hit, so it only adds to plain fields. */
export class RouteCounter {
  private hits = 0;
  private stale = 0;
  private misses = 0;
  private coalesced = 0;
  private bytes = 0;
  private milliseconds = 0;
  private readonly bypasses = new Map<string, number>();

  constructor(
    private readonly route: string,
    private readonly layer: CacheLayer,
  ) {}

  add({ outcome, reason, coalesced, bytes = 0, savedTime = 0 }: CacheEvent): void {
    if (outcome === 'hit') this.hits++;
    else if (outcome === 'stale') this.stale++;
    else if (outcome === 'miss') this.misses++;
    else if (reason) this.bypasses.set(reason, (this.bypasses.get(reason) ?? 0) + 1);
    if (coalesced) this.coalesced++;
    this.bytes += bytes;
    this.milliseconds += savedTime;
  }

  read(): RouteStats {
    const { route, layer, hits, stale, misses, coalesced } = this;
    return {
      route,
      layer,
      hits,
      stale,
      misses,
      bypasses: Object.fromEntries(this.bypasses),
      coalesced,
      bytesSaved: this.bytes,
      secondsSaved: this.milliseconds / 1000,
    };
  }
}
