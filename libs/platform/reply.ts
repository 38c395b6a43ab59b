import type { ServerResponse } from 'node:http';
import vary from 'vary';
import { BODY_HEADERS } from '../http/index.js';
import type { ResponseHeaders } from '../http/index.js';
import { DISCARD_BODY } from './response-tap.js';
import type { BodySink, Outgoing } from './response-tap.js';

/** A response that is ready to send. */
export interface Reply {
  readonly status: number;
  readonly headers: Readonly<ResponseHeaders>;
  /** Nothing for HEAD and for a 304. */
  readonly body: Buffer | undefined;
}

export function addVary(response: ServerResponse, names: string | readonly string[]): void {
  if (names.length === 0) return;
  if (typeof names === 'string' && !response.hasHeader('vary')) response.setHeader('vary', names);
  else vary(response, names as string | string[]);
}

/** Lays a reply's head over what middleware and guards have set for this request. */
export function setHead(response: ServerResponse, { status, headers }: Reply): void {
  response.statusCode = status;
  if (status === 304) for (const name of BODY_HEADERS) response.removeHeader(name);
  for (const name in headers) {
    const value = headers[name] as string | string[];
    if (name === 'vary') addVary(response, value);
    // Node appends to a list in place, which would change the stored one.
    else response.setHeader(name, typeof value === 'string' ? value : [...value]);
  }
  const disposition = headers['content-disposition'];
  if (disposition && /[^\0-\x7f]/.test(String(disposition))) keepLatin1Disposition(response);
}

/** Node mangles Latin-1 in this header once it knows the body's length, so it is not told. */
function keepLatin1Disposition(response: ServerResponse): void {
  Object.defineProperty(response, '_contentLength', { get: () => null, set: () => undefined });
}

/** In a tap: sends a reply in place of the body that the application wrote. */
export function replaceWith(reply: Reply, response: ServerResponse, outgoing: Outgoing): BodySink {
  if (response.hasHeader('transfer-encoding')) response.removeHeader('transfer-encoding');
  setHead(response, reply);
  outgoing.end(reply.body);
  return DISCARD_BODY;
}
