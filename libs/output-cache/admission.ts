import { headerText, parseCacheControl, tokenList } from '../http/index.js';
import type { Refusal } from '../http/index.js';
import type { RouteCall } from '../platform/index.js';
import type { OutputPolicy } from './output-policy.js';

/** In a tap: why the response's head keeps it out of the store, if it does. */
export function refusalOf(
  call: RouteCall,
  policy: OutputPolicy,
  perUser: boolean,
): Refusal | undefined {
  const { response } = call.exchange;
  const status = response.statusCode;
  // These answer one request's Range or conditions, whatever `statuses` says.
  const isPartial = status === 206 || status === 304;
  if (isPartial || !policy.options.statuses.includes(status)) return 'status';
  if (response.hasHeader('set-cookie')) return 'set-cookie';
  if (tokenList(response.getHeader('vary')).includes('*')) return 'vary-star';
  const type = headerText(response.getHeader('content-type'));
  if (type?.startsWith('text/event-stream')) return 'event-stream';
  if (!call.isSetByRoute('cache-control')) return undefined;
  const directives = parseCacheControl(response.getHeader('cache-control'));
  if (directives.has('no-store')) return 'no-store';
  return directives.has('private') && !perUser ? 'private' : undefined;
}

/** In a tap: the names in the response's `Vary` that the key does not cover yet. */
export function selectingHeadersOf(
  call: RouteCall,
  policy: OutputPolicy,
  negotiates: boolean,
): string[] {
  const { response } = call.exchange;
  const isCovered = (name: string): boolean =>
    policy.headerNames.includes(name) ||
    // One entry holds all the codings that we make.
    (name === 'accept-encoding' && negotiates) ||
    // CORS middleware varies its own headers by origin, and they are not stored.
    (name === 'origin' && tokenList(call.baseline().vary).includes(name));
  return tokenList(response.getHeader('vary'))
    .filter((name) => !isCovered(name))
    .sort();
}
