import { finished } from 'node:stream/promises';
import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { EVERYTHING_TAG, isEntry } from '../engine/index.js';
import type { Fill, Found, Freshness, Getter, Query, Write } from '../engine/index.js';
import { keyPart } from '../http/index.js';
import type { RequestHeaders } from '../http/index.js';
import type { Exchange, InternalRequests, Reply } from '../platform/index.js';
import type { Entry } from '../stores/index.js';
import type { ResponseRepository } from './response-repository.js';
import { StoredResponse, storedIn } from './stored-response.js';
import type { ResponseHead } from './stored-response.js';

export type Lifetime = Pick<Entry, 'storedAt' | 'staleAt' | 'deleteAt'>;

const MARKER_STATUS = 0;
const NO_VARY: readonly string[] = [];

/** The purpose of an internal request that computes a stale entry again. */
export class Refresh {
  constructor(
    readonly query: ResponseQuery,
    readonly fill: Fill,
    readonly stale: Entry,
  ) {}
}

/**
 * Finds and stores the response to one request, honouring `Vary` (RFC 9111 section 4.1). A
 * response that varies is kept under a key that includes the request's values for those headers,
 * and a marker under the base key names them.
 */
export abstract class ResponseQuery implements Query {
  key: string;
  /** Where the entry that `read` found is stored, if not under `key`. */
  entryKey?: string;
  abstract readonly lockTimeout: number;
  abstract readonly exchange: Exchange;
  /** The client's conditional headers and `Accept-Encoding`. */
  abstract readonly asked: RequestHeaders;
  private sendRefresh?: ReturnType<InternalRequests['prepareGet']>;

  /** No base key may be the beginning of another: build it from `keyPart`s. */
  constructor(
    readonly repository: ResponseRepository,
    public baseKey: string,
  ) {
    this.key = baseKey;
  }

  abstract tags(): readonly string[];
  protected abstract freshnessOf(entry: Entry, now: number): Freshness;
  /** Whether a response with this fingerprint was made under the options that hold now. */
  protected abstract isCurrent(fingerprint: string): boolean;
  /** The request's values for the headers in `vary`. */
  protected abstract variantKey(vary: readonly string[]): string;

  /** An entry that this returns is one that `storedIn` can read. */
  read(get: Getter = this.repository.engine.store.get): Awaitable<Found> {
    const { varyHints } = this.repository;
    const hint = varyHints.size > 0 ? varyHints.get(this.baseKey) : undefined;
    return andThen(this.fetch((this.key = this.keyFor(hint ?? NO_VARY)), get), (found) => {
      const head = isEntry(found) ? storedIn(found).head : undefined;
      if (head?.status !== MARKER_STATUS) return found;
      varyHints.set(this.baseKey, head.vary);
      return this.fetch((this.key = this.keyFor(head.vary)), get);
    });
  }

  judge(entry: Entry, now: number): Freshness {
    const freshness = this.freshnessOf(entry, now);
    // Now, while the caller's socket can still tell its address.
    if (freshness === 'stale')
      this.sendRefresh ??= this.repository.internalRequests.prepareGet(this.exchange);
    return freshness;
  }

  async refresh(fill: Fill, stale: Entry): Promise<void> {
    const accepted = this.asked['accept-encoding'];
    const headers = accepted === undefined ? {} : { 'accept-encoding': accepted };
    const response = await this.sendRefresh?.(new Refresh(this, fill, stale), headers);
    if (response) await finished(response.resume());
  }

  /** What the request asks for in place of the whole response, such as a 304. */
  shortReply(stored: StoredResponse): Reply | undefined {
    return this.repository.notModified(stored, this.asked);
  }

  replyFrom(entry: Entry): Awaitable<Reply> {
    return (
      this.shortReply(storedIn(entry)) ??
      this.repository.replyFrom(this.entryKey ?? this.key, entry, this.asked['accept-encoding'])
    );
  }

  /** The key for a response that varies by these headers. Later requests will look there first. */
  keyToStore(vary: readonly string[]): string {
    if (vary.length === 0) this.repository.varyHints.delete(this.baseKey);
    else this.repository.varyHints.set(this.baseKey, vary);
    return this.keyFor(vary);
  }

  /** What a fill commits to store this response. */
  writesFor(response: StoredResponse, { storedAt, staleAt, deleteAt }: Lifetime): Write[] {
    const { vary } = response.head;
    const write = {
      key: this.keyToStore(vary),
      payload: response.encode(),
      storedAt,
      staleAt,
      deleteAt,
    };
    if (vary.length === 0) return [write];
    const head = { status: MARKER_STATUS, headers: {}, vary, compressible: false, cost: 0 };
    const payload = new StoredResponse(head, { identity: Buffer.alloc(0) }).encode();
    return [write, { ...write, key: this.keyFor(NO_VARY), payload, tags: [EVERYTHING_TAG] }];
  }

  /** Removes the entry that `read` found, because the application has a newer answer. */
  discard(): void {
    const { key } = this;
    void this.repository.engine.store.attempt((store) => store.delete(key));
  }

  protected fetch(key: string, get: Getter): Awaitable<Found> {
    return andThen(get(key), (found) =>
      isEntry(found) && !this.canUse(StoredResponse.of(found)?.head) ? undefined : found,
    );
  }

  private keyFor(vary: readonly string[]): string {
    const key = this.repository.keyPrefix + this.baseKey;
    return vary.length === 0 ? key : `${key}~${keyPart(vary.join())}${this.variantKey(vary)}`;
  }

  private canUse(head: ResponseHead | undefined): boolean {
    return (
      head !== undefined && (head.fingerprint === undefined || this.isCurrent(head.fingerprint))
    );
  }
}
