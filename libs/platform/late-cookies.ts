import type { ServerResponse } from 'node:http';

// Session middleware sets its cookie in a hook on `writeHead`, which runs after a route's taps.

/** Once a tap has passed the response on: whether it has a cookie after all. */
export function leftWithCookie(response: ServerResponse): boolean {
  // Node writes no head to a client that has left, so no hook has run.
  if (!response.headersSent) response.writeHead(response.statusCode);
  return response.hasHeader('set-cookie');
}

/**
 * Calls back if such a hook sets a cookie, while the head can still change. This rests on a private
 * method of Node's HTTP/1 response, so use it for nothing but reporting.
 */
export function onLateCookie(response: ServerResponse, listener: () => void): void {
  const internals = response as { _storeHeader?: (...args: unknown[]) => unknown };
  const storeHeader = internals._storeHeader;
  if (!storeHeader) return;
  internals._storeHeader = (...args) => {
    if (response.hasHeader('set-cookie')) listener();
    return storeHeader.apply(response, args);
  };
}
