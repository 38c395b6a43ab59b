import { acceptsCoding } from './content-coding.js';
import { parseEntityTag, parseEntityTags, tagForCoding } from './entity-tag.js';
import { isRead } from './headers.js';
import type { RequestHeaders } from './headers.js';
import { parseHttpDate } from './http-date.js';

export const CONDITION_HEADERS = [
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
] as const;

export type Conditions = Pick<
  RequestHeaders,
  (typeof CONDITION_HEADERS)[number] | 'accept-encoding'
>;

/** The state of a resource that exists. */
export interface Validators {
  readonly etag?: string;
  /** Milliseconds since the epoch. */
  readonly lastModified?: number;
}

export type Verdict =
  | { readonly status: 200 }
  | { readonly status: 304; readonly etag: string | undefined }
  | { readonly status: 412; readonly failed: string };

const PROCEED: Verdict = { status: 200 };

/** RFC 9110 section 13.2.2, step by step. `current` is nothing if the resource does not exist. */
export function evaluatePreconditions(
  method: string | undefined,
  conditions: Conditions,
  current: Validators | undefined,
): Verdict {
  const ifMatch = conditions['if-match'];
  if (ifMatch !== undefined) {
    if (!matchesStrongly(ifMatch, current)) return { status: 412, failed: 'If-Match' };
  } else if (modifiedSince(conditions['if-unmodified-since'], current) === true) {
    return { status: 412, failed: 'If-Unmodified-Since' };
  }
  if (isRead(method)) return current ? evaluateRevalidation(conditions, current) : PROCEED;
  const ifNoneMatch = conditions['if-none-match'];
  const exists = ifNoneMatch !== undefined && current !== undefined;
  return exists && (ifNoneMatch === '*' || weakMatches(ifNoneMatch, current).length > 0)
    ? { status: 412, failed: 'If-None-Match' }
    : PROCEED;
}

/** Steps 3 and 4 for GET and HEAD: the part that a cache may answer (RFC 9111 section 4.3.2). */
export function evaluateRevalidation(conditions: Conditions, current: Validators): Verdict {
  const { etag } = current;
  const ifNoneMatch = conditions['if-none-match'];
  if (ifNoneMatch === undefined) {
    const unchanged = modifiedSince(conditions['if-modified-since'], current) === false;
    return unchanged ? { status: 304, etag } : PROCEED;
  }
  if (ifNoneMatch === '*' || ifNoneMatch === etag) return { status: 304, etag };
  // The 304 names the copy that the client holds, so that copy must be one it can use.
  const held = weakMatches(ifNoneMatch, current).find(
    ({ coding }) => !coding || acceptsCoding(conditions['accept-encoding'], coding),
  );
  if (!held || etag === undefined) return PROCEED;
  return {
    status: 304,
    etag: etag.startsWith('W/') ? etag : tagForCoding(held.opaque, held.coding),
  };
}

function matchesStrongly(header: string, current: Validators | undefined): boolean {
  if (!current) return false;
  if (header === '*') return true;
  return !current.etag?.startsWith('W/') && weakMatches(header, current).some((tag) => !tag.weak);
}

function weakMatches(header: string, { etag }: Validators): ReturnType<typeof parseEntityTags> {
  if (etag === undefined) return [];
  const { opaque } = parseEntityTag(etag);
  return parseEntityTags(header).filter((tag) => tag.opaque === opaque);
}

/** Nothing if either date is unknown. HTTP dates have whole seconds, so ours is cut to match. */
function modifiedSince(header: string | undefined, current?: Validators): boolean | undefined {
  const since = parseHttpDate(header);
  if (since === undefined || current?.lastModified === undefined) return undefined;
  return Math.floor(current.lastModified / 1000) * 1000 > since;
}
