import { ValidateBy, isObject, validateSync } from 'class-validator';
import { OptionError } from './option-error.js';
import type { Rule, Schema } from './rules.js';

const validatedClasses = new WeakMap<Schema, new () => object>();

/**
 * Throws an `OptionError` for the first option that is unknown or breaks its rule.
 * Every option may be left out or `undefined`.
 */
export function checkOptions<T>(schema: Schema<T>, options: unknown, where: string): void {
  if (!isObject(options)) throw new OptionError(where, 'options', 'an object', options);
  checkFields(schema, options as Record<string, unknown>, where, '');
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
  const subject = Object.assign(new (validatedClassOf(schema))(), options);
  const failed = validateSync(subject, { forbidUnknownValues: false }).map((each) => each.property);
  for (const [name, rule] of Object.entries(schema)) {
    const value = options[name];
    if (failed.includes(name)) throw new OptionError(where, prefix + name, rule.expected, value);
    checkNested(rule, value, where, `${prefix}${name}.`);
  }
}

function checkNested(
  { fields, values }: Rule,
  value: unknown,
  where: string,
  prefix: string,
): void {
  if (!isObject<Record<string, unknown>>(value)) return;
  if (fields) checkFields(fields, value, where, prefix);
  if (!values) return;
  for (const [name, each] of Object.entries(value)) {
    if (!values.test(each)) throw new OptionError(where, prefix + name, values.expected, each);
    checkNested(values, each, where, `${prefix}${name}.`);
  }
}

function validatedClassOf(schema: Schema): new () => object {
  let validated = validatedClasses.get(schema);
  if (!validated) {
    validatedClasses.set(schema, (validated = class {}));
    for (const [name, { test }] of Object.entries(schema)) {
      const validate = (value: unknown): boolean => value === undefined || test(value);
      ValidateBy({ name, validator: { validate } })(validated.prototype as object, name);
    }
  }
  return validated;
}
