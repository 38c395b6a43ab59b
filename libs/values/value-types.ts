import { types } from 'node:util';
import { Inject, Injectable } from '@nestjs/common';
import { MODULE_OPTIONS, is } from '../options/index.js';
import { isKeptWhole, membersOf } from './storable.js';

/** A class that comes back from the value cache as itself. */
export interface ValueType {
  type: abstract new (...args: never[]) => object;
  /** To plain data, and back. Without these two, it keeps its own fields. */
  encode?: (instance: never) => unknown;
  decode?: (encoded: never) => object;
}

export const valueTypesRule = is.rule(
  'a list of { type } or { type, encode, decode }, whose classes have different names',
  (value) =>
    Array.isArray(value) &&
    value.every((each: Partial<ValueType> | null) => {
      const kinds = [typeof each?.encode, typeof each?.decode];
      return (
        typeof each?.type === 'function' &&
        ['function,function', 'undefined,undefined'].includes(kinds.join())
      );
    }) &&
    new Set((value as ValueType[]).map(({ type }) => type.name)).size === value.length,
);

/** Each object that stands for an instance, with the name of its class. */
export type TypeTable = Map<object, string>;

type Fields = Record<string, unknown>;

/** Turns instances of the listed classes into plain data, and back. */
@Injectable()
export class ValueTypes {
  private readonly listed: readonly ValueType[];

  constructor(@Inject(MODULE_OPTIONS) { valueTypes = [] }: { valueTypes?: readonly ValueType[] }) {
    this.listed = valueTypes;
  }

  knows(name: string): boolean {
    return this.listed.some(({ type }) => type.name === name);
  }

  /** The table is empty, and the value the same, if it holds no such instance. */
  flatten(value: unknown): [plain: unknown, table: TypeTable] {
    const table: TypeTable = new Map();
    if (this.listed.length === 0) return [value, table];
    const plain = rebuild(value, new Map(), (object) => {
      const listed = this.typeOf(object);
      if (!listed)
        return isKeptWhole(object) || membersOf(object) === undefined
          ? undefined
          : { shell: {}, fields: object };
      const shell = {};
      table.set(shell, listed.type.name);
      return {
        shell,
        fields: listed.encode ? { encoded: listed.encode(object as never) } : object,
      };
    });
    return [table.size > 0 ? plain : value, table];
  }

  revive(plain: unknown, table: TypeTable): unknown {
    const done = new Map<object, unknown>();
    const open = (object: object): Opened | undefined => {
      const listed = this.listed.find(({ type }) => type.name === table.get(object));
      if (!listed) return isKeptWhole(object) ? undefined : { shell: {}, fields: object };
      if (!listed.decode)
        return { shell: Object.create(listed.type.prototype as object) as object, fields: object };
      return {
        shell: listed.decode(rebuild((object as Fields).encoded, done, open) as never),
        fields: {},
      };
    };
    return rebuild(plain, done, open);
  }

  /** The nearest listed class, so that a subclass keeps its parent's `@Exclude()`. */
  private typeOf(object: object): ValueType | undefined {
    const prototype = Object.getPrototypeOf(object) as object | null;
    return prototype
      ? (this.listed.find(({ type }) => type.prototype === prototype) ?? this.typeOf(prototype))
      : undefined;
  }
}

/** An object to fill, and where its fields come from. */
interface Opened {
  readonly shell: object;
  readonly fields: object;
}

/** A deep copy that keeps cycles. `open` gives nothing for an object that stays as it is. */
function rebuild(
  value: unknown,
  done: Map<object, unknown>,
  open: (object: object) => Opened | undefined,
): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (done.has(value)) return done.get(value);
  const inner = (member: unknown): unknown => rebuild(member, done, open);
  const remembered = <T>(copy: T): T => (done.set(value, copy), copy);
  if (types.isMap(value))
    return [...value].reduce(
      (map, [key, item]) => map.set(inner(key), inner(item)),
      remembered(new Map()),
    );
  if (types.isSet(value))
    return [...value].reduce<Set<unknown>>(
      (set, item) => set.add(inner(item)),
      remembered(new Set()),
    );
  const opened = Array.isArray(value)
    ? { shell: new Array(value.length), fields: value }
    : open(value);
  if (!opened) return value;
  const shell = remembered(opened.shell);
  for (const [name, field] of Object.entries(opened.fields))
    Object.defineProperty(shell, name, {
      value: inner(field),
      writable: true,
      enumerable: true,
      configurable: true,
    });
  return shell;
}
