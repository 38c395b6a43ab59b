import { LRUCache } from 'lru-cache';
import Negotiator from 'negotiator';

export const CODINGS = ['br', 'zstd', 'gzip'] as const;
export type Coding = (typeof CODINGS)[number];

/** A longer `Accept-Encoding` is ignored, which bounds the time to parse it. */
const MAX_HEADER_LENGTH = 512;

function acceptable(header: string | undefined, offered: readonly string[]): string[] {
  if (!header || header.length > MAX_HEADER_LENGTH) return [];
  const negotiator = new Negotiator({ headers: { 'accept-encoding': header } });
  const choices = [...offered, 'identity'];
  // The typings predate the `preferred` option, which settles equal q-values in our order.
  const encodings = negotiator.encodings.bind(negotiator) as (
    available: string[],
    options: { preferred: string[] },
  ) => string[];
  return encodings(choices, { preferred: choices });
}

export function acceptsCoding(header: string | undefined, coding: Coding): boolean {
  return acceptable(header, [coding]).includes(coding);
}

/** RFC 9110 section 12.5.3. The function gives the best of `offered`, or nothing for identity. */
export function codingNegotiator(
  offered: readonly Coding[],
): (acceptEncoding: string | undefined) => Coding | undefined {
  const known = new LRUCache<string, string>({
    max: 256,
    memoMethod: (header) => acceptable(header, offered)[0] ?? 'identity',
  });
  return (header) => {
    if (!header || header.length > MAX_HEADER_LENGTH) return undefined;
    const best = known.get(header) ?? known.memo(header);
    return best === 'identity' ? undefined : (best as Coding);
  };
}
