import { unescape } from 'node:querystring';
import { headerText } from './headers.js';
import type { RequestHeaders } from './headers.js';

/** Query parsers drop pairs past a limit of their own, so in a longer query position matters. */
const MAX_REORDERED_PAIRS = 100;

/** One part of a key. The length in front keeps any text from imitating a boundary. */
export function keyPart(value: string | undefined): string {
  return value === undefined ? '-' : `${value.length}:${value}`;
}

export function pathOf(url: string): string {
  const mark = url.indexOf('?');
  return mark < 0 ? url : url.slice(0, mark);
}

/** `a`, `a[b]`, `[a]` and `a.b` all feed the property `a` in some query parser. */
export function queryKeyRoot(name: string): string {
  return /[^[\].]+/.exec(name)?.[0] ?? '';
}

/**
 * The query with its keys in order and, given `only` (roots of keys), without the other keys.
 * Values of one key keep their order, and pairs keep their spelling.
 */
export function canonicalQuery(url: string, only?: ReadonlySet<string>): string {
  const mark = url.indexOf('?');
  if (mark < 0 || only?.size === 0) return '';
  const query = url.slice(mark + 1);
  if (!only && !query.includes('&')) return query;
  const pairs = query.split('&');
  // Some parsers stop at a '#' and others do not.
  if (pairs.length > MAX_REORDERED_PAIRS || url.includes('#')) return query;
  return pairs
    .map((pair) => ({ pair, root: queryKeyRoot(unescape(nameOf(pair))) }))
    .filter(({ root }) => !only || only.has(root))
    .sort((a, b) => (a.root < b.root ? -1 : Number(a.root > b.root)))
    .map(({ pair }) => pair)
    .join('&');
}

function nameOf(pair: string): string {
  const equals = pair.indexOf('=');
  return (equals < 0 ? pair : pair.slice(0, equals)).replaceAll('+', ' ');
}

/** Most servers hear one host name, on every request. */
let lastHost: { host?: string; localPort?: number; key: string } = { key: '' };

/**
 * The site that a request is for, as the application may see it, also behind a trusted proxy.
 * The node's own port is left unnamed, so nodes on different ports of one host share entries.
 */
export function siteKey(headers: RequestHeaders, localPort: number | undefined): string {
  const host = headers.host ?? headerText(headers[':authority']) ?? '';
  if (lastHost.host !== host || lastHost.localPort !== localPort) {
    const ownPort = `:${localPort}`;
    const key = host.endsWith(ownPort)
      ? `=${keyPart(host.slice(0, -ownPort.length))}`
      : keyPart(host);
    lastHost = { host, localPort, key };
  }
  return (
    lastHost.key +
    keyPart(headerText(headers['x-forwarded-host'])) +
    keyPart(headerText(headers['x-forwarded-proto']))
  );
}

export function headersKey(names: readonly string[], headers: RequestHeaders): string {
  let key = '';
  for (const name of names) key += keyPart(headerText(headers[name]));
  return key;
}

/** The decoded segments of a path or an absolute URL. */
export function pathSegments(url: string): string[] {
  const path = url.replace(/^https?:\/\/[^/?#]*/i, '').split(/[?#]/, 1)[0] ?? '';
  return path.split('/').filter(Boolean).map(decodeSegment);
}

function decodeSegment(segment: string): string {
  return segment.includes('%') ? unescape(segment) : segment;
}

/** One spelling for all those that a router may take for the same path. */
export function loosePath(url: string): string {
  if (/^(\/[^/?#%]+)+$/.test(url)) return url.toLowerCase();
  return `/${pathSegments(url).join('/').toLowerCase()}`;
}
