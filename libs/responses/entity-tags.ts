import { hashTag, headerText } from '../http/index.js';
import type { Exchange } from '../platform/index.js';

/** The weak tag that Express gives every body by itself: its length and a SHA-1. */
export const isExpressTag = (tag: string): boolean => /^W\/"[\da-f]+-[\w+/]{27}"$/.test(tag);

/** In a tap: the ETag that the application chose, if it chose one. */
export function ownEntityTag({ response }: Exchange): string | undefined {
  const tag = headerText(response.getHeader('etag'));
  return tag === undefined || isExpressTag(tag) ? undefined : tag;
}

export function entityTagFor(exchange: Exchange, body: Buffer | string): string {
  return ownEntityTag(exchange) ?? (exchange.entityTagOf ?? hashTag)(body);
}
