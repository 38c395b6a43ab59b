import type { IncomingMessage } from 'node:http';
import { is } from '../options/index.js';
import type { Schema } from '../options/index.js';

export interface CredentialsOptions {
  /** Cookies that are no credentials: names, where a final `*` matches any ending; or all. */
  ignoreCookies?: boolean | readonly string[];
  /** Replaces the built-in rule. The gateway calls it too, with Node's own request. */
  test?(this: void, request: CredentialsRequest): boolean;
}

export type CredentialsRequest = Pick<IncomingMessage, 'headers' | 'method' | 'url'> & {
  user?: unknown;
};

export const credentialsSchema: Schema<CredentialsOptions> = {
  ignoreCookies: is.either(is.boolean, is.texts),
  test: is.function,
};

/** Tells whether a response to a request may be meant for one caller alone. */
export class CredentialsRule {
  constructor(private readonly options: CredentialsOptions = {}) {}

  presentIn(request: CredentialsRequest & { raw?: { user?: unknown } }): boolean {
    if (this.options.test) return this.options.test(request);
    const { headers } = request;
    return (
      headers.authorization !== undefined ||
      headers['x-api-key'] !== undefined ||
      userOf(request) !== undefined ||
      (headers.cookie !== undefined && this.hasOwnCookie(headers.cookie))
    );
  }

  private hasOwnCookie(header: string): boolean {
    const { ignoreCookies: ignored = false } = this.options;
    if (ignored === true) return false;
    return header.split(';').some((cookie) => {
      if (cookie.trim() === '') return false;
      const name = (cookie.split('=', 1)[0] ?? '').trim();
      return !(ignored || []).some((pattern) =>
        pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern,
      );
    });
  }
}

/** On Fastify, middleware sees Node's request and guards see Fastify's: either may hold the user. */
export function userOf(request: { user?: unknown; raw?: { user?: unknown } }): unknown {
  return request.user || request.raw?.user || undefined;
}
