import type { IncomingHttpHeaders, OutgoingHttpHeader } from 'node:http';

export type RequestHeaders = IncomingHttpHeaders;

/** Names are in lower case. */
export type ResponseHeaders = Record<string, string | string[]>;

/** A header as one line; RFC 9110 section 5.3 joins repeated lines with commas. */
export function headerText(value: OutgoingHttpHeader | undefined): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : String(value);
}

/** The members of a list of case-insensitive tokens, such as `Vary`, in lower case. */
export function tokenList(value: OutgoingHttpHeader | undefined): string[] {
  if (value === undefined) return [];
  const tokens = (headerText(value) ?? '').split(',').map((token) => token.trim().toLowerCase());
  return [...new Set(tokens)].filter(Boolean);
}

/** Splits at the commas that are outside quotes. Entity tags know no backslash escapes. */
export function splitList(value: string, { escapes }: { escapes: boolean }): string[] {
  const members: string[] = [];
  let start = 0;
  let quoted = false;
  for (let at = 0; at < value.length; at++) {
    const character = value[at];
    if (character === '"') quoted = !quoted;
    else if (character === '\\' && quoted && escapes) at++;
    else if (character === ',' && !quoted) {
      members.push(value.slice(start, at));
      start = at + 1;
    }
  }
  members.push(value.slice(start));
  return members.map((member) => member.trim()).filter(Boolean);
}

export const isRead = (method: string | undefined): boolean =>
  method === 'GET' || method === 'HEAD';

export const hasBody = (headers: RequestHeaders): boolean =>
  (headers['content-length'] ?? '0') !== '0' || headers['transfer-encoding'] !== undefined;

export const isSuccess = (status: number): boolean => status >= 200 && status < 300;

/** As in IANA's registry: RFC 9110 section 9.2.1, QUERY (RFC 10008) and WebDAV's. */
const SAFE_METHODS = new Set([
  'GET',
  'HEAD',
  'OPTIONS',
  'TRACE',
  'QUERY',
  'SEARCH',
  'PROPFIND',
  'REPORT',
]);

export const isSafe = (method: string | undefined): boolean => SAFE_METHODS.has(method ?? '');
