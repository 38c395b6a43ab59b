import type { OutgoingHttpHeaders } from 'node:http';
import { tokenList } from './headers.js';
import type { ResponseHeaders } from './headers.js';

// RFC 9111 section 3.1
const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** Headers that by convention describe one request or one caller, whoever set them. */
const PER_REQUEST = new RegExp(
  `^(x-)?(${[
    '(.+-)?(request|correlation|trace|span)-?id',
    'trace(parent|state|response)',
    'b3(-.+)?',
    'rate-?limit.*',
    'response-time',
    'server-timing',
    '(csrf|xsrf|auth|access|refresh|new|id|session|jwt)-token',
    'jwt',
    'session-?id',
    'authorization',
    'authentication-info',
    'cache-status',
  ].join('|')})$`,
);

export const describesOneRequest = (name: string): boolean => PER_REQUEST.test(name);

/** The headers that a stored response may carry to other requests. */
export function replayableHeaders(
  headers: OutgoingHttpHeaders,
  isOmitted?: (name: string) => boolean,
): ResponseHeaders {
  const connectionOnly = tokenList(headers.connection);
  const kept: ResponseHeaders = {};
  for (const name in headers) {
    if (name.startsWith(':') || isOmitted?.(name)) continue;
    const value = headers[name];
    if (value === undefined) continue;
    if (HOP_BY_HOP.has(name) || connectionOnly.includes(name) || PER_REQUEST.test(name)) continue;
    kept[name] = Array.isArray(value) ? value.map(String) : String(value);
  }
  return kept;
}

/** They describe a body, so a 304 leaves them out (RFC 9110 section 15.4.5). */
export const BODY_HEADERS: readonly string[] = [
  'content-length',
  'content-type',
  'content-encoding',
  'content-language',
  'content-range',
  'content-disposition',
  'transfer-encoding',
];
