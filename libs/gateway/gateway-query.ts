import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { internalTag, isEntry, judgeByAge, pathTag } from '../engine/index.js';
import type { Found, Freshness, Getter } from '../engine/index.js';
import {
  canonicalQuery,
  headerText,
  judgeForClient,
  keyPart,
  loosePath,
  normalizeSelecting,
  parseCacheControl,
  siteKey,
} from '../http/index.js';
import type { Directives, RequestHeaders } from '../http/index.js';
import { Exchange } from '../platform/index.js';
import type { Reply } from '../platform/index.js';
import { ResponseQuery, storedIn } from '../stored-responses/index.js';
import type { StoredResponse } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';
import type { GatewayParts } from './gateway-parts.js';
import { rangeReply } from './replies.js';
import type { RouteHistory } from './route-history.js';
import { notesOf } from './stored-head.js';

/** On the gateway's entries alone, so that a write leaves the output cache to its own tags. */
export const invalidationTag = (url: string): string => internalTag(`gateway ${loosePath(url)}`);

/** The lookup for one GET or HEAD. */
export class GatewayQuery extends ResponseQuery {
  /** The request's `Cache-Control`, where it counts. */
  readonly directives: Directives | undefined;
  /** As the client sent them. */
  asked: RequestHeaders;
  private readonly url: string;
  private readonly target: string;
  /** Another request's response would be of no use to this one. */
  private runsAlone = false;

  constructor(
    private readonly parts: GatewayParts,
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    readonly path: string,
    readonly history: RouteHistory,
  ) {
    super(parts.repository, '');
    const { headers, socket } = request;
    const { versionHeader } = parts.routes;
    this.asked = headers;
    this.url = request.url as string;
    // CORS middleware does not always name `Origin` in `Vary`, so it always counts.
    this.target =
      ((socket as TLSSocket).encrypted ? 'gs' : 'g') +
      siteKey(headers, socket.localPort) +
      keyPart(headers.origin) +
      keyPart(versionHeader && headerText(headers[versionHeader])) +
      keyPart(path);
    const asked = parts.settings.ignoreRequestDirectives ? undefined : headers['cache-control'];
    this.directives = asked === undefined ? undefined : parseCacheControl(asked);
  }

  get exchange(): Exchange {
    return Exchange.of(this.request, this.response);
  }

  get leavesOutageToNext(): boolean {
    return this.history.hasOutputCache;
  }

  get lockTimeout(): number {
    const { parts, asked: headers } = this;
    const mayYieldNoBody =
      this.request.method === 'HEAD' ||
      (headers.range ?? headers['if-none-match'] ?? headers['if-modified-since']) !== undefined;
    if (this.runsAlone || mayYieldNoBody || this.directives?.has('only-if-cached')) return 0;
    const paysOff = this.history.isWorthWaitingFor || parts.paths.wasFresh(this.path);
    return paysOff ? parts.settings.lockTimeout : 0;
  }

  /** What is known about the path may have changed since the last read. */
  override read(get?: Getter): ReturnType<ResponseQuery['read']> {
    this.rekey();
    return super.read(get);
  }

  /** The key names the query keys that count, so entries stored under other rules never match. */
  rekey(): void {
    const counted = this.parts.paths.queryKeysOf(this.path);
    const query = canonicalQuery(this.url, counted?.roots);
    this.baseKey = this.target + keyPart(counted?.id) + keyPart(query);
  }

  /** Call before the application gets the request, because it may change the headers. */
  keepHeaders(): void {
    this.asked = { ...this.asked };
  }

  protected freshnessOf(entry: Entry, now: number): Freshness {
    const { staleWhileRevalidate, mayServeStale, byRoute } = notesOf(storedIn(entry));
    // As in the output cache, a client cannot shorten a lifetime that the route has set.
    if (this.directives && !byRoute) {
      const times = { age: now - entry.storedAt, timeLeft: entry.staleAt - now, mayServeStale };
      const verdict = judgeForClient(this.directives, times);
      if (verdict === 'usable') return 'fresh';
      this.runsAlone = verdict === 'unusable';
      if (this.runsAlone) return 'expired';
    }
    const freshness = judgeByAge(entry, now, staleWhileRevalidate);
    if (freshness === 'expired') this.runsAlone = entry.staleAt <= entry.storedAt;
    return freshness;
  }

  tags(): string[] {
    return [pathTag(this.path), invalidationTag(this.path)];
  }

  override shortReply(stored: StoredResponse): Reply | undefined {
    const isRanged = this.asked.range !== undefined && this.request.method === 'GET';
    return super.shortReply(stored) ?? (isRanged ? rangeReply(stored, this.asked) : undefined);
  }

  override discard(): void {
    if (!this.parts.links.delete(this.key)) super.discard();
  }

  protected override fetch(key: string, get: Getter): Awaitable<Found> {
    const { links } = this.parts;
    const link = links.size > 0 ? links.get(key) : undefined;
    this.entryKey = link?.key;
    if (!link) return super.fetch(key, get);
    return andThen(this.repository.engine.store.get(link.key), (found) =>
      isEntry(found) ? link.view(found) : found,
    );
  }

  protected isCurrent(fingerprint: string): boolean {
    return this.parts.routes.isCurrent(fingerprint);
  }

  protected variantKey(vary: readonly string[]): string {
    let key = '';
    for (const name of vary) key += keyPart(normalizeSelecting(name, headerText(this.asked[name])));
    return key;
  }
}
