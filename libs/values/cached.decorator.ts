import { hash } from 'node:crypto';
import type { Type } from '@nestjs/common';
import { wrapMethod } from '../common/index.js';
import { messageOf } from '../engine/index.js';
import { OptionError, checkOptions, fingerprintOf, is } from '../options/index.js';
import type { Schema } from '../options/index.js';
import { argumentKey } from './argument-key.js';
import { CachedMethods } from './cached-methods.js';
import { valueSchema } from './value-options.js';
import type { ValueOptions } from './value-options.js';

/** A function of the method's arguments, with the provider as `this`. Annotate what you use. */
type FromArguments<T> = (this: never, ...args: never[]) => T;

export interface CachedOptions extends Omit<ValueOptions, 'tags'> {
  tags?: readonly string[] | FromArguments<readonly string[]>;
  /** Takes the place of the arguments in the key. */
  key?: string | FromArguments<string | number>;
}

const schema: Schema<CachedOptions> = {
  ...valueSchema,
  tags: is.either(valueSchema.tags, is.function),
  key: is.either(is.text, is.function),
};

/** Caches what an async method of a provider or resolver gives, by class, method and arguments. */
export function Cached(options: CachedOptions = {}): MethodDecorator {
  return (prototype, name, descriptor: PropertyDescriptor) => {
    const where = `@Cached on ${prototype.constructor.name}.${String(name)}`;
    checkOptions(schema, options, where);
    const { key, tags, ...rest } = options;
    const prefixes = new WeakMap<object, string>();

    function prefixOf(type: Type, application: CachedMethods): string {
      if (key === undefined && application.isRequestScoped(type)) {
        const expected =
          'given, because a request-scoped provider may answer by more than its arguments';
        throw new OptionError(where, 'key', expected, key);
      }
      // The source tells two classes of one name apart.
      const prefix = `${type.name}.${String(name)}:${fingerprintOf(type)}:`;
      prefixes.set(type, prefix);
      return prefix;
    }

    function keyOf(self: object, args: unknown[]): string {
      if (key !== undefined) {
        const given: unknown = typeof key === 'function' ? Reflect.apply(key, self, args) : key;
        if (typeof given === 'string' || Number.isFinite(given)) return String(given);
        throw new OptionError(where, 'key', 'a function that returns a string', given);
      }
      try {
        return hash('sha256', argumentKey(args, 'arguments'), 'base64url');
      } catch (error) {
        throw new OptionError(where, 'key', `given, because ${messageOf(error)}`, key);
      }
    }

    wrapMethod(
      descriptor,
      (original) =>
        async function (this: object, ...args: unknown[]) {
          const application = CachedMethods.of(this);
          if (!application) return original.apply(this, args);
          const type = this.constructor as Type;
          return application.cache.getOrSet(
            (prefixes.get(type) ?? prefixOf(type, application)) + keyOf(this, args),
            () => original.apply(this, args),
            {
              ...rest,
              tags:
                typeof tags === 'function' ? (Reflect.apply(tags, this, args) as string[]) : tags,
            },
          );
        },
    );
  };
}
