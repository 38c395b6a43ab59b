import type { IncomingMessage, ServerResponse } from 'node:http';
import { headerText, pathOf } from '../http/index.js';
import { holdUntil, tapResponse } from '../platform/index.js';
import type { GatewayParts } from './gateway-parts.js';
import { invalidationTag } from './gateway-query.js';

/**
 * RFC 9111 section 4.4: an unsafe request that succeeds invalidates its URL, and those on the
 * same host in `Location` and `Content-Location`. The response waits for that.
 */
export function invalidateAfter(
  { histories, repository }: GatewayParts,
  request: IncomingMessage,
  response: ServerResponse,
): void {
  const { url = '/', headers } = request;
  const host = headers.host ?? headerText(headers[':authority']);
  tapResponse(response, (outgoing) => {
    if (response.statusCode >= 400) return undefined;
    const named = ['location', 'content-location'].flatMap((name) =>
      pathOnHost(headerText(response.getHeader(name)), `http://${host}${url}`),
    );
    const tags = [pathOf(url), ...named]
      .filter((path) => !repository.engine.enabled || histories.of(path).mayHaveEntries)
      .map(invalidationTag);
    if (tags.length === 0) return undefined;
    // The engine logs a failure, and repeats the eviction before it reads from the store again.
    const evicted = Promise.allSettled([repository.engine.evictFromStore(tags)]);
    return holdUntil(
      response,
      outgoing,
      evicted.then(() => undefined),
    );
  });
}

function pathOnHost(reference: string | undefined, base: string): string[] {
  if (reference === undefined || !URL.canParse(reference, base)) return [];
  const { hostname, pathname } = new URL(reference, base);
  return hostname === new URL(base).hostname ? [pathname] : [];
}
