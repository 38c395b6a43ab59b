import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { EVERYTHING_TAG, isEntry } from '../engine/index.js';
import type { Fill, Freshness, Query, Unavailable, Write } from '../engine/index.js';
import { headersKey, keyPart } from '../http/index.js';
import type { RequestHeaders } from '../http/index.js';
import type { Entry } from '../stores/index.js';
import type { ResponseRepository } from './response-repository.js';
import { StoredResponse } from './stored-response.js';
import type { ResponseHead } from './stored-response.js';

export type Lifetime = Pick<Entry, 'storedAt' | 'staleAt' | 'deleteAt'>;
type Found = Entry | undefined | Unavailable;

const MARKER_STATUS = 0;

/**
 * Finds and stores the response to one request, honouring `Vary` (RFC 9111 section 4.1). A
 * response that varies is kept under a key that includes the request's values for those headers,
 * and a marker under the base key names them.
 */
export abstract class ResponseQuery implements Query {
  key: string;
  abstract readonly lockTimeout: number;

  /** No base key may be the beginning of another: build it from `keyPart`s. */
  constructor(
    protected readonly repository: ResponseRepository,
    public baseKey: string,
    protected readonly requestHeaders: RequestHeaders,
  ) {
    this.key = baseKey;
  }

  abstract judge(entry: Entry, now: number): Freshness;
  /** Whether a response with this fingerprint was made under the options that hold now. */
  protected abstract isCurrent(fingerprint: string): boolean;
  abstract tags(): readonly string[];
  abstract refresh(fill: Fill, stale: Entry): Promise<unknown>;

  /** An entry that this returns is one that `StoredResponse.of` can read. */
  read(): Awaitable<Found> {
    const { varyHints } = this.repository;
    const hint = varyHints.size > 0 ? varyHints.get(this.baseKey) : undefined;
    return andThen(this.readVariant(hint ?? []), (found) => {
      const head = isEntry(found) ? StoredResponse.of(found)?.head : undefined;
      if (head?.status !== MARKER_STATUS) return found;
      varyHints.set(this.baseKey, head.vary);
      return this.readVariant(head.vary);
    });
  }

  /** What a fill commits to store this response. */
  writesFor(response: StoredResponse, lifetime: Lifetime): Write[] {
    const { vary } = response.head;
    const write = { key: this.keyFor(vary), payload: response.encode(), ...lifetime };
    if (vary.length === 0) {
      this.repository.varyHints.delete(this.baseKey);
      return [write];
    }
    this.repository.varyHints.set(this.baseKey, vary);
    const head = { status: MARKER_STATUS, headers: {}, vary, compressible: false, cost: 0 };
    const payload = new StoredResponse(head, { identity: Buffer.alloc(0) }).encode();
    return [write, { key: this.keyFor([]), payload, tags: [EVERYTHING_TAG], ...lifetime }];
  }

  /** Removes the entry that `read` found, because the application has a newer answer. */
  discard(): void {
    const { key } = this;
    void this.repository.engine.store.attempt((store) => store.delete(key));
  }

  /** The request's values for the headers in `vary`. A subclass may normalise them. */
  protected variantKey(vary: readonly string[]): string {
    return headersKey(vary, this.requestHeaders);
  }

  private keyFor(vary: readonly string[]): string {
    const key = this.repository.keyPrefix + this.baseKey;
    if (vary.length === 0) return key;
    return `${key}~${keyPart(vary.join())}${this.variantKey(vary)}`;
  }

  private readVariant(vary: readonly string[]): Awaitable<Found> {
    this.key = this.keyFor(vary);
    return andThen(this.repository.engine.store.get(this.key), (found) =>
      isEntry(found) && !this.canUse(StoredResponse.of(found)?.head) ? undefined : found,
    );
  }

  private canUse(head: ResponseHead | undefined): boolean {
    if (!head) return false;
    return head.fingerprint === undefined || this.isCurrent(head.fingerprint);
  }
}
