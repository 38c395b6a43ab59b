import type { ServerResponse } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import {
  CODINGS,
  codingNegotiator,
  headerText,
  parseCacheControl,
  tagForCoding,
} from '../http/index.js';
import type { Coding } from '../http/index.js';
import { MODULE_OPTIONS, toBytes } from '../options/index.js';
import {
  DISCARD_BODY,
  RequestState,
  addVary,
  holdUntil,
  setHead,
  tapResponse,
} from '../platform/index.js';
import type { BodySink, Exchange, Outgoing } from '../platform/index.js';
import { compressingSink } from './compressing-sink.js';
import { DEFAULT_LEVELS, DEFAULT_MEDIA_TYPES, isSupported } from './compression.options.js';
import type { CompressionOptions } from './compression.options.js';
import { compress } from './compressor.js';

const optedOut = new RequestState<true>();
/** `attached`: the tap is installed. `settled`: a stored body has left, in the coding that it has. */
const progress = new RequestState<'attached' | 'settled'>();

export const leaveUncompressed = (exchange: Exchange): void => void optedOut.set(exchange, true);

export const settleCoding = (exchange: Exchange): void => void progress.set(exchange, 'settled');

/** Decides what is compressed and how, for responses on their way out and for stored ones. */
@Injectable()
export class ContentEncoder {
  readonly enabled: boolean;
  /** The coding for an `Accept-Encoding`, or nothing for identity. */
  readonly choose: (acceptEncoding: string | undefined) => Coding | undefined;
  private readonly minSize: number;
  private readonly levels: Record<Coding, number>;
  private readonly mediaTypes: RegExp;

  constructor(
    @Inject(MODULE_OPTIONS) { compression }: { compression?: boolean | CompressionOptions },
  ) {
    const options = typeof compression === 'object' ? compression : {};
    const { codings = CODINGS, level, minSize = 1024, mediaTypes = DEFAULT_MEDIA_TYPES } = options;
    const levelOf = (coding: Coding): number =>
      typeof level === 'number' ? level : (level?.[coding] ?? DEFAULT_LEVELS[coding]);
    this.enabled = Boolean(compression);
    this.minSize = toBytes(minSize);
    this.choose = this.enabled ? codingNegotiator(codings.filter(isSupported)) : () => undefined;
    this.levels = { br: levelOf('br'), zstd: levelOf('zstd'), gzip: levelOf('gzip') };
    const patterns = mediaTypes.map((type) =>
      type.replace(/[^\w*]/g, '\\$&').replaceAll('*', '[^;]*'),
    );
    this.mediaTypes = new RegExp(`^(${patterns.join('|')}) *(;|$)`, 'i');
  }

  /** In a tap: whether the response, its size apart, is one whose coding the client chooses. */
  negotiates(exchange: Exchange): boolean {
    const { response } = exchange;
    if (!this.enabled || optedOut.get(exchange) || isEncoded(response)) return false;
    if (response.statusCode === 204 || response.statusCode === 206) return false;
    const cacheControl = response.getHeader('cache-control');
    if (cacheControl && parseCacheControl(cacheControl).has('no-transform')) return false;
    const type = headerText(response.getHeader('content-type'));
    return type === undefined ? response.statusCode === 304 : this.mediaTypes.test(type);
  }

  isTooSmall(size: number): boolean {
    return size < this.minSize || size === 0;
  }

  encode(body: Buffer, coding: Coding): Promise<Buffer> {
    return compress(body, coding, this.levels[coding]);
  }

  /** Compresses the response as it leaves. Taps installed later see it uncompressed. */
  attach(exchange: Exchange): void {
    if (!this.enabled || progress.get(exchange)) return;
    progress.set(exchange, 'attached');
    const { 'accept-encoding': accepted, 'if-none-match': held } = exchange.request.headers;
    tapResponse(exchange.response, (outgoing) => this.onHead(exchange, outgoing, accepted, held));
  }

  private onHead(
    exchange: Exchange,
    outgoing: Outgoing,
    acceptEncoding: string | undefined,
    ifNoneMatch: string | undefined,
  ): BodySink | undefined {
    const { request, response } = exchange;
    if (progress.get(exchange) === 'settled' || !this.negotiates(exchange)) return undefined;
    addVary(response, 'Accept-Encoding');
    const coding = this.choose(acceptEncoding);
    if (!coding || response.statusCode === 304 || request.method === 'HEAD') return undefined;
    const { whole } = outgoing;
    const size = whole?.length ?? Number(response.getHeader('content-length') ?? Infinity);
    if (this.isTooSmall(size)) return undefined;

    const etag = headerText(response.getHeader('etag'));
    const codedTag = etag && tagForCoding(etag, coding);
    if (codedTag) response.setHeader('etag', codedTag);
    // Whoever made the tag, a static file server for one, does not recognise it with the suffix.
    const isHeld = codedTag && codedTag !== etag && ifNoneMatch?.includes(codedTag);
    if (isHeld && request.method === 'GET' && response.statusCode === 200) {
      setHead(response, { status: 304, headers: {}, body: undefined });
      outgoing.end();
      return DISCARD_BODY;
    }
    response.setHeader('content-encoding', coding);
    if (response.hasHeader('accept-ranges')) response.removeHeader('accept-ranges');
    if (!whole) {
      response.removeHeader('content-length');
      return compressingSink(exchange, outgoing, coding, this.levels[coding]);
    }
    const sent = this.encode(whole, coding).then((body) => {
      if (!response.hasHeader('transfer-encoding'))
        response.setHeader('content-length', body.length);
      outgoing.end(body);
      return DISCARD_BODY;
    });
    return holdUntil(response, outgoing, sent);
  }
}

export function isEncoded(response: ServerResponse): boolean {
  const coding = response.getHeader('content-encoding');
  return coding !== undefined && coding !== 'identity';
}
