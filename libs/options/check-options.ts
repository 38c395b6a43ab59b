import { OptionError } from './option-error.js';
import { isRecord } from './rules.js';
import type { Rule, Schema } from './rules.js';

/**
 * Throws an `OptionError` for the first option that is unknown or breaks its rule.
 * Every option may be left out or `undefined`.
 */
export function checkOptions<T>(schema: Schema<T>, options: unknown, where: string): void {
  if (!isRecord(options)) throw new OptionError(where, 'options', 'an object', options);
  checkFields(schema, options, where, '');
}

function checkFields(
  schema: Schema,
  options: Record<string, unknown>,
  where: string,
  prefix: string,
): void {
  for (const [name, value] of Object.entries(options)) {
    if (Object.hasOwn(schema, name)) continue;
    const expected = `left out: it is an unknown option (known: ${Object.keys(schema).join(', ')})`;
    throw new OptionError(where, prefix + name, expected, value);
  }
  for (const name in schema) {
    if (options[name] !== undefined) checkValue(schema[name]!, options[name], where, prefix + name);
  }
}

function checkValue(
  { test, expected, fields, values }: Rule,
  value: unknown,
  where: string,
  name: string,
): void {
  if (!test(value)) throw new OptionError(where, name, expected, value);
  if (!isRecord(value)) return;
  if (fields) checkFields(fields, value, where, `${name}.`);
  if (values) for (const key in value) checkValue(values, value[key], where, `${name}.${key}`);
}
