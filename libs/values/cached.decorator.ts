import { hash, randomUUID } from 'node:crypto';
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

/** A static method is given the class itself. */
const classOf = (self: object): { name: string } =>
  typeof self === 'function' ? self : self.constructor;

/** Caches what an async method of a provider or resolver gives, by provider, method and arguments. */
export function Cached(options: CachedOptions = {}): MethodDecorator {
  return (prototype, name, descriptor: PropertyDescriptor) => {
    const declaringClass = classOf(prototype);
    const where = `@Cached on ${declaringClass.name}.${String(name)}`;
    checkOptions(schema, options, where);
    const { key, tags, ...rest } = options;
    const prefixes = new WeakMap<object, string>();

    function prefixOf(self: object, application: CachedMethods): string {
      const type = classOf(self);
      if (key === undefined && application.isRequestScoped(type)) {
        const expected =
          'given, because a request-scoped provider may answer by more than its arguments';
        throw new OptionError(where, 'key', expected, key);
      }
      // An instance that is no singleton may differ from the next in any way, unless `key` says how.
      const unnamed = key === undefined ? randomUUID() : '';
      const owner = self === type ? 'static' : (application.providerNameOf(self) ?? unnamed);
      // The sources tell two classes of one name apart, and an override from what it overrides.
      const prefix = `${type.name}.${String(name)}:${fingerprintOf([type, declaringClass, owner])}:`;
      prefixes.set(self, prefix);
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
          return application.cache.getOrSet(
            (prefixes.get(this) ?? prefixOf(this, application)) + keyOf(this, args),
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
