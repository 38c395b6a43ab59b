import { RequestState } from '../platform/index.js';
import type { Lifetime } from './response-query.js';
import type { StoredResponse } from './stored-response.js';

/** The output cache's entry for a `gateway: true` route. The gateway serves it, and stores no copy. */
export interface SharedEntry {
  readonly key: string;
  readonly stored: StoredResponse;
  /** The very buffer that is on its way to the client. */
  readonly sent: Buffer | undefined;
  readonly lifetime: Lifetime;
  /** In milliseconds. */
  readonly windows: { readonly staleWhileRevalidate: number; readonly staleIfError: number };
}

/** Set by the output cache, before the response's head leaves. */
export const sharedEntry = new RequestState<SharedEntry>();
