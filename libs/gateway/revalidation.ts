import type { IncomingMessage, ServerResponse } from 'node:http';
import { headerText } from '../http/index.js';
import { addVary } from '../platform/index.js';
import type { StoredResponse } from '../stored-responses/index.js';
import { notesOf } from './stored-head.js';

/** The stored bytes depend on these, so a 304 cannot change them (RFC 9111 section 3.2). */
const BOUND_TO_BODY = [
  'content-digest',
  'content-encoding',
  'content-length',
  'content-md5',
  'content-range',
  'etag',
];

/** Puts the stored response's validators in place of the client's. Says whether it has any. */
export function askIfModified({ headers }: IncomingMessage, stored: StoredResponse): boolean {
  const etag = headerText(stored.head.headers.etag);
  const lastModified = headerText(stored.head.headers['last-modified']);
  // The output cache has that body at hand, and a 304 from in front of it would bring no lifetime.
  if (notesOf(stored).byRoute || (etag ?? lastModified) === undefined) return false;
  delete headers['if-none-match'];
  delete headers['if-modified-since'];
  if (etag !== undefined) headers['if-none-match'] = etag;
  if (lastModified !== undefined) headers['if-modified-since'] = lastModified;
  return true;
}

/** RFC 9111 section 4.3.4: turns a 304's head into the stored one, updated. */
export function restoreHead(response: ServerResponse, { head }: StoredResponse): void {
  for (const name of BOUND_TO_BODY) if (response.hasHeader(name)) response.removeHeader(name);
  for (const [name, value] of Object.entries(head.headers)) {
    if (name === 'vary') addVary(response, value);
    else if (name !== 'date' && !response.hasHeader(name))
      response.setHeader(name, typeof value === 'string' ? value : [...value]);
  }
  response.statusCode = head.status;
}
