import { Inject, Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import type { Awaitable } from '../common/index.js';
import { ContentEncoder } from '../compression/index.js';
import { DependencyScope } from '../dependencies/index.js';
import { CacheEngine, CacheEvents, isEntry } from '../engine/index.js';
import { evaluateRevalidation, isSuccess, keyPart } from '../http/index.js';
import type { Coding, Conditions } from '../http/index.js';
import { MODULE_OPTIONS } from '../options/index.js';
import { InternalRequests } from '../platform/index.js';
import type { Reply } from '../platform/index.js';
import type { Entry } from '../stores/index.js';
import { StoredResponse, storedIn } from './stored-response.js';
import { Verifier } from './verifier.js';

interface SharedOptions {
  release?: string;
  credentials?: unknown;
  compression?: unknown;
  tracking?: readonly { name: string }[];
}

/** Turns stored responses into replies. Each is compressed once per coding, on first demand. */
@Injectable()
export class ResponseRepository {
  /** The `Vary` last seen under a key. It saves reading the marker, and so one round trip. */
  readonly varyHints = new LRUCache<string, readonly string[]>({
    maxSize: 2 ** 21,
    sizeCalculation: (names, key) => 2 * (key.length + names.join().length) + 200,
  });
  /** Keeps one release's responses from another's. */
  readonly keyPrefix: string;
  /** The module's options that shape every stored response. */
  readonly sharedOptions: object;
  private readonly encoding = new Map<string, { source: Buffer; result: Promise<Buffer> }>();
  private readonly amending = new Map<string, Promise<unknown>>();

  constructor(
    readonly engine: CacheEngine,
    readonly encoder: ContentEncoder,
    readonly internalRequests: InternalRequests,
    readonly events: CacheEvents,
    readonly scope: DependencyScope,
    readonly verifier: Verifier,
    @Inject(MODULE_OPTIONS) { release, credentials, compression, tracking }: SharedOptions,
  ) {
    this.keyPrefix = release === undefined ? '' : `r${keyPart(release)}`;
    this.sharedOptions = { credentials, compression, tracking: tracking?.map(({ name }) => name) };
  }

  codingFor(stored: StoredResponse, acceptEncoding: string | undefined): Coding | undefined {
    return stored.head.compressible ? this.encoder.choose(acceptEncoding) : undefined;
  }

  /** For a response on its way to the store: the same, with its body in `coding` too. */
  withCoding(stored: StoredResponse, coding: Coding | undefined): Awaitable<StoredResponse> {
    if (!coding || stored.bodies[coding]) return stored;
    return this.encoder
      .encode(stored.bodies.identity, coding)
      .then((body) => stored.with(coding, body));
  }

  /** A 304, if the client has this response already. */
  notModified(stored: StoredResponse, conditions: Conditions): Reply | undefined {
    const asks = conditions['if-none-match'] ?? conditions['if-modified-since'];
    // These two come first and are the origin's to judge (RFC 9111 section 4.3.2).
    const defers = conditions['if-match'] ?? conditions['if-unmodified-since'];
    if (asks === undefined || defers !== undefined || !isSuccess(stored.head.status))
      return undefined;
    const verdict = evaluateRevalidation(conditions, stored.validators);
    return verdict.status === 304 ? stored.notModified(verdict.etag) : undefined;
  }

  /** The full response in the coding that the client prefers. `entry` is from a `ResponseQuery`. */
  replyFrom(key: string, entry: Entry, acceptEncoding: string | undefined): Awaitable<Reply> {
    const stored = storedIn(entry);
    const coding = this.codingFor(stored, acceptEncoding);
    return (
      stored.reply(coding) ??
      this.variantOf(key, entry, coding as Coding).then(
        (body) => stored.with(coding as Coding, body).reply(coding) as Reply,
        () => stored.reply(undefined) as Reply,
      )
    );
  }

  private async variantOf(key: string, entry: Entry, coding: Coding): Promise<Buffer> {
    const { identity } = storedIn(entry).bodies;
    const id = `${coding} ${key}`;
    const running = this.encoding.get(id);
    if (running?.source.equals(identity)) return running.result;
    const job = { source: identity, result: this.encoder.encode(identity, coding) };
    this.encoding.set(id, job);
    const forget = (): unknown => this.encoding.get(id) === job && this.encoding.delete(id);
    void job.result
      .then((body) => this.addVariant(key, identity, coding, body))
      .then(forget, forget);
    return job.result;
  }

  /** One at a time for a key, so that two codings do not overwrite each other. */
  private async addVariant(
    key: string,
    source: Buffer,
    coding: Coding,
    body: Buffer,
  ): Promise<void> {
    const { store } = this.engine;
    const amend = async (): Promise<void> => {
      const entry = await store.get(key);
      if (!isEntry(entry)) return;
      const current = StoredResponse.of(entry);
      if (!current?.bodies.identity.equals(source)) return;
      const payload = current.with(coding, body).encode();
      await store.attempt((connection) => connection.amend(key, entry, { payload }));
    };
    const turn = (this.amending.get(key) ?? Promise.resolve()).then(amend);
    this.amending.set(key, turn);
    await turn;
    if (this.amending.get(key) === turn) this.amending.delete(key);
  }
}
