import type { ServerResponse } from 'node:http';

// Session middleware sets its cookie in a hook on `writeHead`, which runs after a route's taps.

/** Once a tap has passed the response on: whether it has a cookie after all. */
export function leftWithCookie(response: ServerResponse): boolean {
  // Node writes no head to a client that has left, so no hook has run.
  if (!response.headersSent) response.writeHead(response.statusCode);
  return response.hasHeader('set-cookie');
}

/**
 * In a tap: calls back if the response has a cookie or gets one, while the head can still change.
 * cookie-session goes around the response's own `setHeader`, so on HTTP/1 this uses a private
 * method of Node's, the last one that sees the head.
 */
export function onCookie(response: ServerResponse, listener: () => void): void {
  if (response.hasHeader('set-cookie')) return listener();
  const methods = response as unknown as Record<string, (...args: unknown[]) => unknown>;
  const { _storeHeader: storeHeader } = methods;
  if (storeHeader) {
    methods._storeHeader = (...args) => {
      if (response.hasHeader('set-cookie')) listener();
      return storeHeader.apply(response, args);
    };
    return;
  }
  const setHeader = response.setHeader.bind(response);
  response.setHeader = (name, value) => {
    if (name.toLowerCase() === 'set-cookie') listener();
    return setHeader(name, value);
  };
}
