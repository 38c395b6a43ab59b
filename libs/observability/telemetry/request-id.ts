import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';

/** Covers UUIDs, base64 and load balancers' ids, and nothing that could forge a log line. */
const WELL_FORMED = /^[\w.:=+/@-]{1,128}$/;

/** Puts the id on the request too, where handlers and loggers look for it. */
export function assignRequestId(
  request: IncomingMessage,
  response: ServerResponse,
  header: string,
): string {
  const given = request.headers[header];
  const id = typeof given === 'string' && WELL_FORMED.test(given) ? given : randomUUID();
  request.headers[header] = id;
  response.setHeader(header, id);
  return id;
}
