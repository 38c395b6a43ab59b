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

export interface FastlyPurgerOptions extends ApiPurgerOptions {
  serviceId: string;
}

const schema: Schema<FastlyPurgerOptions> = { ...apiPurgerSchema, serviceId: identifierRule };

/** Purges a Fastly service by `Surrogate-Key`. */
export function fastlyPurger(options: FastlyPurgerOptions): CachePurger {
  checkApiPurger(schema, options, 'serviceId', 'fastlyPurger');
  const { serviceId, token, url = 'https://api.fastly.com' } = options;
  const endpoint = endpointOf(url, `/service/${serviceId}/purge`);
  const headers = {
    'fastly-key': token,
    'content-type': 'application/json',
    accept: 'application/json',
  };
  const explain = (answer: string): string => reasonOf(fieldsOf(answer).msg, token);
  return {
    name: 'Fastly',
    tagHeader: 'Surrogate-Key',
    keysPerCall: 256,
    callInterval: '100ms',
    maxHeaderSize: 16_000,
    ...purgerOptionsIn(options),
    purge: (keys, signal) =>
      sendPurge(
        endpoint,
        { method: 'POST', headers, signal },
        JSON.stringify({ surrogate_keys: keys }),
        explain,
      ),
  };
}
