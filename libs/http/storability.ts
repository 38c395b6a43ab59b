import { STATUS_CODES } from 'node:http';
import type { OutgoingHttpHeaders } from 'node:http';
import type { Directives } from './cache-control.js';
import { headerText, tokenList } from './headers.js';

/** Answers to one request's range, conditions or rate, and not to its URL (see also RFC 6585). */
const NEVER_STORED = new Set([206, 304, 412, 416, 428, 429, 431, 511]);

/** Why a response suits no other request, whatever its `Cache-Control` says. */
export function whyNotShareable(
  status: number,
  headers: OutgoingHttpHeaders,
): 'status' | 'set-cookie' | 'vary-star' | 'event-stream' | undefined {
  if (status < 200 || NEVER_STORED.has(status)) return 'status';
  if (headers['set-cookie'] !== undefined) return 'set-cookie';
  if (headers.vary !== undefined && tokenList(headers.vary).includes('*')) return 'vary-star';
  const isEventStream = headerText(headers['content-type'])?.startsWith('text/event-stream');
  return isEventStream ? 'event-stream' : undefined;
}

/** RFC 9111 section 3. A `private` that names fields is taken for the plain one. */
export function whyNotStorable(
  status: number,
  directives: Directives,
): 'no-store' | 'private' | 'status' | undefined {
  // Section 5.2.2.3: its `no-store` is for the caches that do not know the directive.
  const isUnderstood = directives.has('must-understand') && status in STATUS_CODES;
  if (directives.has('no-store') && !isUnderstood) return 'no-store';
  if (directives.has('private')) return 'private';
  return directives.has('must-understand') && !isUnderstood ? 'status' : undefined;
}

/** RFC 9111 section 4.1: one spelling for a selecting header, where its definition is known. */
export function normalizeSelecting(name: string, value: string | undefined): string | undefined {
  const ignoresCaseAndSpace = name === 'accept-encoding' || name === 'accept-language';
  if (!ignoresCaseAndSpace || value === undefined) return value;
  return value
    .toLowerCase()
    .split(',')
    .map((member) => member.trim())
    .join();
}
