import { validateHeaderValue } from 'node:http';
import { OptionError, checkOptions, is, type Schema } from '../../options/index.js';
import {
  DEFAULT_TAG_HEADER,
  purgerOptionsIn,
  purgerOptionsSchema,
  type CachePurger,
  type PurgerOptions,
} from './cache-purger.js';
import { sendPurge, urlRule } from './purge-request.js';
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
  const { url, method = 'PURGE', tagHeader = DEFAULT_TAG_HEADER } = options;
  const { purgeHeader = tagHeader, headers = {} } = options;
  if (!urlRule.test(url)) throw new OptionError('httpPurger', 'url', urlRule.expected, url);
  for (const [name, value] of Object.entries(headers)) validateHeaderValue(name, value);
  return {
    name: new URL(url).origin,
    ...purgerOptionsIn(options),
    tagHeader,
    async purge(keys, signal) {
      const named = { ...headers, [purgeHeader]: joinKeys(purgeHeader, keys) };
      await sendPurge(url, { method, headers: named, signal });
    },
  };
}
