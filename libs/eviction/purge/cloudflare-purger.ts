import type { Schema } from '../../options/index.js';
import {
  apiPurgerSchema,
  checkApiPurger,
  endpointOf,
  fieldsOf,
  identifierRule,
  reasonOf,
  type ApiPurgerOptions,
} from './api-purger.js';
import { purgerOptionsIn, type CachePurger } from './cache-purger.js';
import { sendPurge } from './purge-request.js';

export interface CloudflarePurgerOptions extends ApiPurgerOptions {
  zoneId: string;
}

const schema: Schema<CloudflarePurgerOptions> = { ...apiPurgerSchema, zoneId: identifierRule };

/** Purges a Cloudflare zone by `Cache-Tag`. */
export function cloudflarePurger(options: CloudflarePurgerOptions): CachePurger {
  checkApiPurger(schema, options, 'zoneId', 'cloudflarePurger');
  const { zoneId, token, url = 'https://api.cloudflare.com' } = options;
  const endpoint = endpointOf(url, `/client/v4/zones/${zoneId}/purge_cache`);
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const explain = (answer: string): string =>
    reasonOf((fieldsOf(answer).errors as { message?: unknown }[] | undefined)?.[0]?.message, token);
  return {
    name: 'Cloudflare',
    tagHeader: 'Cache-Tag',
    keysPerCall: 100,
    callInterval: '200ms',
    maxHeaderSize: 16_000,
    ...purgerOptionsIn(options),
    async purge(tags, signal) {
      const answer = await sendPurge(
        endpoint,
        { method: 'POST', headers, signal },
        JSON.stringify({ tags }),
        explain,
      );
      if (fieldsOf(answer).success !== true)
        throw new Error(`it reported no success${explain(answer)}`);
    },
  };
}
