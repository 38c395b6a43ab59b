import { BODY_HEADERS, headerText, parseHttpDate, tagForCoding } from '../http/index.js';
import type { Coding, ResponseHeaders, Validators } from '../http/index.js';
import type { Reply } from '../platform/index.js';
import type { Entry } from '../stores/index.js';

/** Payload: the version (1 byte), the length of the JSON head (4), the head, then the bodies. */
const FORMAT_VERSION = 1;
const PREFIX_LENGTH = 5;

export interface ResponseHead {
  /** 0 marks a record that only says which headers its variants differ by. */
  readonly status: number;
  /** Without `Content-Length`. */
  readonly headers: Readonly<ResponseHeaders>;
  /** The request headers that select this response among those with its key. */
  readonly vary: readonly string[];
  /** Clients choose its coding. */
  readonly compressible: boolean;
  /** Milliseconds that it took to make. */
  readonly cost: number;
  /** Of the options that it was made under. An entry without one is taken for current. */
  readonly fingerprint?: string;
  /** What the layer that stored it needs besides. */
  readonly notes?: Readonly<Record<string, unknown>>;
}

type Bodies = { identity: Buffer } & Partial<Record<Coding, Buffer>>;

/** A response as the store keeps it: one head, and its body in each coding asked for so far. */
export class StoredResponse {
  private readonly replies: Partial<Record<keyof Bodies, Reply>> = {};

  constructor(
    readonly head: ResponseHead,
    readonly bodies: Readonly<Bodies>,
  ) {}

  /** Parses once for each `Entry` object. Nothing for a payload that is not of this format. */
  static of(entry: Entry): StoredResponse | undefined {
    return (entry.decoded ??= decode(entry.payload)) as StoredResponse | undefined;
  }

  get validators(): Validators {
    const { etag, 'last-modified': lastModified } = this.head.headers;
    return { etag: headerText(etag), lastModified: parseHttpDate(headerText(lastModified)) };
  }

  with(coding: Coding, body: Buffer): StoredResponse {
    return new StoredResponse(this.head, { ...this.bodies, [coding]: body });
  }

  /** The same object on every call. Nothing if the body is not there in that coding. */
  reply(coding: Coding | undefined): Reply | undefined {
    const name = coding ?? 'identity';
    const body = this.bodies[name];
    return body && (this.replies[name] ??= this.buildReply(body, coding));
  }

  notModified(etag: string | undefined): Reply {
    const kept = Object.entries(this.head.headers).filter(([name]) => !BODY_HEADERS.includes(name));
    return {
      status: 304,
      headers: { ...Object.fromEntries(kept), ...(etag && { etag }) },
      body: undefined,
    };
  }

  encode(): Buffer {
    const bodies = Object.entries(this.bodies);
    const lengths = bodies.map(([name, body]) => [name, body.length]);
    const json = JSON.stringify({ head: this.head, lengths });
    let offset = PREFIX_LENGTH + Buffer.byteLength(json);
    // Not from the pool, so that a store in memory need not copy it again.
    const payload = Buffer.allocUnsafeSlow(
      bodies.reduce((sum, [, body]) => sum + body.length, offset),
    );
    payload[0] = FORMAT_VERSION;
    payload.writeUInt32BE(payload.write(json, PREFIX_LENGTH), 1);
    for (const [, body] of bodies) offset += body.copy(payload, offset);
    return payload;
  }

  private buildReply(body: Buffer, coding: Coding | undefined): Reply {
    const { status } = this.head;
    // Adding to the copy that a spread makes is several times slower.
    const headers: ResponseHeaders = Object.assign({}, this.head.headers);
    if (status !== 204) headers['content-length'] = String(body.length);
    if (coding) {
      headers['content-encoding'] = coding;
      if (typeof headers.etag === 'string') headers.etag = tagForCoding(headers.etag, coding);
      delete headers['accept-ranges'];
    }
    return { status, headers, body };
  }
}

/** For an entry that a `ResponseQuery` has returned. */
export const storedIn = (entry: Entry): StoredResponse =>
  StoredResponse.of(entry) as StoredResponse;

function decode(payload: Buffer): StoredResponse | undefined {
  try {
    if (payload[0] !== FORMAT_VERSION) return undefined;
    let offset = PREFIX_LENGTH + payload.readUInt32BE(1);
    const { head, lengths } = JSON.parse(payload.toString('utf8', PREFIX_LENGTH, offset)) as {
      head: ResponseHead;
      lengths: [keyof Bodies, number][];
    };
    const bodies: Partial<Bodies> = {};
    for (const [name, length] of lengths)
      bodies[name] = payload.subarray(offset, (offset += length));
    const isWhole = offset === payload.length && bodies.identity;
    return isWhole ? new StoredResponse(head, bodies as Bodies) : undefined;
  } catch {
    return undefined;
  }
}

/** In seconds, for `Age`. */
export const ageOf = (entry: Entry, now: number): number =>
  Math.max(0, Math.floor((now - entry.storedAt) / 1000));
