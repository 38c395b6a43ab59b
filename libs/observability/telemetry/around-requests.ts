import type { IncomingMessage, Server, ServerResponse } from 'node:http';

type Around = (request: IncomingMessage, response: ServerResponse, next: () => void) => void;

/** From `onApplicationBootstrap`, the last hook before listening, this is outside the gateway. */
export function aroundRequests(server: Server, around: Around): void {
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean;
  server.emit = (event: string, ...args: unknown[]): boolean => {
    if (event !== 'request') return emit(event, ...args);
    around(args[0] as IncomingMessage, args[1] as ServerResponse, () => emit(event, ...args));
    return true;
  };
}
