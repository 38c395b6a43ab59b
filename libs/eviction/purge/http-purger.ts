import { request, validateHeaderValue } from 'node:http';
import type { RequestOptions } from 'node:http';
import { request as requestSecurely } from 'node:https';
import { OptionError, checkOptions, is } from '../../options/index.js';
import type { Schema } from '../../options/index.js';
import { DEFAULT_TAG_HEADER, purgerOptionsSchema } from './cache-purger.js';
import type { CachePurger, PurgerOptions } from './cache-purger.js';
import { joinKeys } from './surrogate-keys.js';

export interface HttpPurgerOptions extends PurgerOptions {
  /** Where purge requests go. */
  url: string;
  /** Default: `'PURGE'`. */
  method?: string;
  /** The request header that names the keys to purge. Default: the same as `tagHeader`. */
  purgeHeader?: string;
  /** Further request headers, such as an API token. */
  headers?: Readonly<Record<string, string>>;
}

const urlRule = is.rule('an http or https URL, with any credentials in `headers`', (value) => {
  if (typeof value !== 'string' || !URL.canParse(value)) return false;
  const { protocol, username, password } = new URL(value);
  return /^https?:$/.test(protocol) && username + password === '';
});

const schema: Schema<HttpPurgerOptions> = {
  ...purgerOptionsSchema,
  url: urlRule,
  method: is.rule('an HTTP method', is.headerName.test),
  purgeHeader: is.headerName,
  headers: is.recordOf(is.text),
};

/** Purges with one HTTP request that lists the keys in a header, as Varnish's xkey takes them. */
export function httpPurger(options: HttpPurgerOptions): CachePurger {
  checkOptions(schema, options, 'httpPurger');
  const { url, method = 'PURGE', tagHeader = DEFAULT_TAG_HEADER, timeout, retries } = options;
  const { purgeHeader = tagHeader, headers = {} } = options;
  if (!urlRule.test(url)) throw new OptionError('httpPurger', 'url', urlRule.expected, url);
  for (const [name, value] of Object.entries(headers)) validateHeaderValue(name, value);
  return {
    name: new URL(url).origin,
    tagHeader,
    timeout,
    retries,
    async purge(keys, signal) {
      const named = { ...headers, [purgeHeader]: joinKeys(purgeHeader, keys) };
      const status = await statusOf(url, { method, headers: named, signal });
      if (status >= 300) throw new Error(`it answered ${status}`);
    },
  };
}

/** Not by `fetch`, which drops a `Host` header. */
function statusOf(url: string, options: RequestOptions): Promise<number> {
  const send = new URL(url).protocol === 'https:' ? requestSecurely : request;
  return new Promise((resolve, reject) => {
    send(url, options, (response) => resolve(response.resume().statusCode as number))
      .on('error', reject)
      .end();
  });
}
