import type { OutgoingHttpHeader } from 'node:http';
import { headerText, splitList } from './headers.js';

/** Directive names in lower case, each with its unquoted argument, or `''` if it has none. */
export type Directives = ReadonlyMap<string, string>;

/** RFC 9111 section 5.2. Of a repeated directive the first counts (section 4.2.1). */
export function parseCacheControl(header: OutgoingHttpHeader | undefined): Directives {
  const directives = new Map<string, string>();
  for (const member of splitList(headerText(header) ?? '', { escapes: true })) {
    const equals = member.indexOf('=');
    const name = (equals < 0 ? member : member.slice(0, equals)).toLowerCase();
    if (!directives.has(name))
      directives.set(name, equals < 0 ? '' : unquote(member.slice(equals + 1)));
  }
  return directives;
}

function unquote(argument: string): string {
  const quoted = argument.length > 1 && argument.startsWith('"') && argument.endsWith('"');
  return quoted ? argument.slice(1, -1).replace(/\\(.)/g, '$1') : argument;
}

/** RFC 9111 section 1.2.2: digits only, and no more than 2^31. */
export function parseDeltaSeconds(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) : undefined;
}

/** Whether a response says by itself how long it is fresh. */
export function statesLifetime(
  cacheControl: OutgoingHttpHeader | undefined,
  expires: OutgoingHttpHeader | undefined,
): boolean {
  if (expires !== undefined) return true;
  if (cacheControl === undefined) return false;
  const directives = parseCacheControl(cacheControl);
  return directives.has('max-age') || directives.has('s-maxage');
}
