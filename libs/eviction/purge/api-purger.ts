import { OptionError, checkOptions, is, type Schema } from '../../options/index.js';
import { purgerOptionsSchema, type PurgerOptions } from './cache-purger.js';
import { urlRule } from './purge-request.js';

export interface ApiPurgerOptions extends PurgerOptions {
  /** An API token that may purge. It appears in no log and no error. */
  token: string;
  /** Replaces the address of the CDN's API. */
  url?: string;
}

export const identifierRule = is.rule(
  'an id of letters, digits, _ and -',
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
);

export const apiPurgerSchema: Schema<ApiPurgerOptions> = {
  ...purgerOptionsSchema,
  token: is.rule(
    'an API token, with no space or line end',
    (value) => typeof value === 'string' && /^[!-~]+$/.test(value),
  ),
  url: urlRule,
};

/** `id` names the option that, like `token`, must be given. */
export function checkApiPurger<T extends ApiPurgerOptions>(
  schema: Schema<T>,
  options: T,
  id: keyof T & string,
  where: string,
): void {
  checkOptions(schema, options, where);
  for (const name of [id, 'token'] as const)
    if (options[name] === undefined)
      throw new OptionError(where, name, schema[name].expected, undefined);
}

/** The API's address with `path`. The address may already have the start of that path, or all of it. */
export function endpointOf(address: string, path: string): string {
  const url = new URL(address);
  const base = url.pathname.replace(/\/$/, '');
  url.pathname = `${path}/`.startsWith(`${base}/`) ? path : base + path;
  return url.href;
}

/** A JSON answer's fields; none if it is something else. */
export function fieldsOf(answer: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(answer) as object) };
  } catch {
    return {};
  }
}

/** The API's own words, on one line. An API may quote the token that it refuses. */
export function reasonOf(said: unknown, token: string): string {
  if (typeof said !== 'string' || said === '') return '';
  return `: ${JSON.stringify(said.replaceAll(token, '***').slice(0, 200))}`;
}
