import { decompress } from '../compression/index.js';
import { CODINGS, hashTag, headerText, tagForCoding } from '../http/index.js';
import { RequestState } from '../platform/index.js';
import type { Exchange } from '../platform/index.js';

interface Versioning {
  /** The resource's version, where a validator knows it. It is part of the output cache's key. */
  readonly version: string | undefined;
  /** Makes the ETag, in place of the strong hash of the body. */
  readonly entityTagOf: (body: Buffer | string) => string;
}

/** Set by validation. */
export const versioning = new RequestState<Versioning>();

/** The weak tag that Express gives every body by itself: its length and a SHA-1. */
export const isExpressTag = (tag: string): boolean => /^W\/"[\da-f]+-[\w+/]{27}"$/.test(tag);

/** In a tap: the ETag that the application chose, if it chose one. */
export function ownEntityTag({ response }: Exchange): string | undefined {
  const tag = headerText(response.getHeader('etag'));
  return tag === undefined || isExpressTag(tag) ? undefined : tag;
}

export function entityTagFor(exchange: Exchange, body: Buffer | string): string {
  const own = ownEntityTag(exchange);
  if (own !== undefined) return own;
  const tagOf = versioning.get(exchange)?.entityTagOf ?? hashTag;
  // `@fastify/compress` encodes ahead of every tap, and `If-Match` must hold for any coding.
  const coding = CODINGS.find((each) => each === exchange.response.getHeader('content-encoding'));
  const plain = coding && decompress(body, coding);
  return plain ? tagForCoding(tagOf(plain), coding) : tagOf(body);
}
