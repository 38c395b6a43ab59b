import { createHash, hash } from 'node:crypto';
import { CODINGS } from './content-coding.js';
import type { Coding } from './content-coding.js';
import { splitList } from './headers.js';

export interface EntityTag {
  readonly weak: boolean;
  /** The quoted part, without the suffix that names a content coding. */
  readonly opaque: string;
  readonly coding?: Coding;
}

/** A strong tag: 160 bits of SHA-256, in an alphabet that no coding suffix can occur in. */
export function hashTag(content: Buffer | string): string {
  return tagFrom(hash('sha256', content));
}

export async function hashTagOfStream(chunks: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return tagFrom(hash.digest('hex'));
}

const tagFrom = (hex: string): string => `"${hex.slice(0, 40)}"`;

/** RFC 9110 section 8.8.3.3: each coding of a body has a strong tag of its own. */
export function tagForCoding(tag: string, coding: Coding | undefined): string {
  return coding && /^".*"$/.test(tag) ? `${tag.slice(0, -1)}-${coding}"` : tag;
}

export function parseEntityTag(text: string): EntityTag {
  const weak = text.startsWith('W/');
  const quoted = weak ? text.slice(2) : text;
  const coding = CODINGS.find((each) => quoted.endsWith(`-${each}"`));
  return { weak, coding, opaque: coding ? `${quoted.slice(0, -coding.length - 2)}"` : quoted };
}

export function parseEntityTags(header: string): EntityTag[] {
  return splitList(header, { escapes: false }).map(parseEntityTag);
}
