import type { IncomingMessage, Server, ServerResponse } from 'node:http';

export type RequestListener = (request: IncomingMessage, response: ServerResponse) => unknown;

/**
 * Puts a listener in front of the server's own, which `wrap` gets as `next`. The one added last is
 * outermost: from `onApplicationBootstrap`, that is outside the gateway.
 */
export function wrapRequests(
  server: Server,
  wrap: (next: RequestListener) => RequestListener,
): void {
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
  const listener = wrap((request, response) => emit('request', request, response));
  // No listener can keep an event from the others, and the framework's is already there.
  server.emit = (event: string, ...args: unknown[]): boolean => {
    if (event !== 'request') return emit(event, ...args);
    listener(args[0] as IncomingMessage, args[1] as ServerResponse);
    return true;
  };
}
