import { DURATION_EXPECTED, SIZE_EXPECTED, parseDuration, parseSize } from './units.js';

export interface Rule {
  /** Completes "must be …" in the error. */
  readonly expected: string;
  readonly test: (value: unknown) => boolean;
  /** Applied further when the value is an object. */
  readonly fields?: Schema;
  /** Applied further to each property when the value is an object. */
  readonly values?: Rule;
}

/** One rule for each option of `T`, so that an option cannot be added without its check. */
export type Schema<T = Record<string, unknown>> = { readonly [K in keyof Required<T>]: Rule };

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  (typeof value === 'object' || typeof value === 'function') &&
  value !== null &&
  !Array.isArray(value);

const rule = (expected: string, test: Rule['test']): Rule => ({ expected, test });

const listOf = (item: Rule, expected = `a list, each item ${item.expected}`): Rule =>
  rule(expected, (value) => Array.isArray(value) && value.every((each) => item.test(each)));

const integer = (min: number, max: number): Rule =>
  rule(
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  );

const text = rule('a non-empty string', (value) => typeof value === 'string' && value !== '');

// RFC 9110 section 5.1: a field name is a token.
const headerName = rule(
  'a header name',
  (value) => typeof value === 'string' && value !== '*' && /^[!#$%&'*+.^_`|~\w-]+$/.test(value),
);

export const is = {
  rule,
  listOf,
  integer,
  text,
  headerName,
  boolean: rule('true or false', (value) => typeof value === 'boolean'),
  function: rule('a function', (value) => typeof value === 'function'),
  duration: rule(DURATION_EXPECTED, (value) => parseDuration(value) !== undefined),
  size: rule(SIZE_EXPECTED, (value) => parseSize(value) !== undefined),
  texts: listOf(text, 'a list of non-empty strings'),
  queryKeys: listOf(
    rule('a key', (value) => text.test(value) && value !== '*'),
    "a list of query keys (for all keys, leave it out: there is no '*')",
  ),
  headerNames: listOf(headerName, 'a list of header names'),
  statuses: listOf(integer(200, 599), 'a list of HTTP statuses from 200 to 599'),

  oneOf: (...choices: readonly unknown[]): Rule =>
    rule(`one of ${choices.map((choice) => `'${String(choice)}'`).join(', ')}`, (value) =>
      choices.includes(value),
    ),

  object: <T>(fields: Schema<T>): Rule => ({ ...rule('an object', isRecord), fields }),

  recordOf: (values: Rule): Rule => ({ ...rule('an object', isRecord), values }),

  either: (...rules: readonly Rule[]): Rule => ({
    ...rule(rules.map((each) => each.expected).join(', or '), (value) =>
      rules.some((each) => each.test(value)),
    ),
    fields: rules.find((each) => each.fields)?.fields,
  }),
};
