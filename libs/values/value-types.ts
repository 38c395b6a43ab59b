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

/** Each object that stands for an instance, with its label. */
export type TypeTable = Map<object, string>;

/** What stands for an instance: the result of `encode` or its built-in part, and its own fields. */
interface Instance {
  readonly content: unknown;
  readonly fields: object;
}

/** Nodes that list a class in different ways cannot read each other's. */
const labelOf = ({ type, encode }: ValueType): string => (encode ? `${type.name}()` : type.name);

/** Turns instances of the listed classes into plain data, and back. */
@Injectable()
export class ValueTypes {
  private readonly listed: readonly ValueType[];

  constructor(@Inject(MODULE_OPTIONS) { valueTypes = [] }: { valueTypes?: readonly ValueType[] }) {
    this.listed = valueTypes;
  }

  knows(label: string): boolean {
    return this.listed.some((each) => labelOf(each) === label);
  }

  /** The table is empty, and the value the same, if it holds no such instance. */
  flatten(value: unknown): [plain: unknown, table: TypeTable] {
    const table: TypeTable = new Map();
    if (this.listed.length === 0) return [value, table];
    const plain = rebuild(value, new Map(), (object) => {
      const listed = this.typeOf(object);
      if (!listed) return membersOf(object) === undefined ? undefined : asItIs(object);
      const shell = {};
      table.set(shell, labelOf(listed));
      const content = listed.encode ? listed.encode(object as never) : builtInPartOf(object);
      return { shell, fields: { content, fields: listed.encode ? {} : { ...object } } };
    });
    return [table.size > 0 ? plain : value, table];
  }

  revive(plain: unknown, table: TypeTable): unknown {
    const done = new Map<object, unknown>();
    const open = (object: object): Opened | undefined => {
      const listed = this.listed.find((each) => labelOf(each) === table.get(object));
      if (!listed) return asItIs(object);
      const { content, fields } = object as Instance;
      if (listed.decode)
        return { shell: listed.decode(rebuild(content, done, open) as never), fields };
      const opened = content ? asItIs(content) : undefined;
      const shell = opened?.shell ?? content ?? {};
      Object.setPrototypeOf(shell, listed.type.prototype as object);
      return { shell, fields, items: opened?.items };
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
  /** For a shell that is a Map or a Set. */
  readonly items?: ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>;
}

function asItIs(object: object): Opened | undefined {
  if (isKeptWhole(object)) return undefined;
  if (types.isMap(object)) return { shell: new Map(), fields: {}, items: object };
  if (types.isSet(object)) return { shell: new Set(), fields: {}, items: object };
  return { shell: Array.isArray(object) ? new Array(object.length) : {}, fields: object };
}

/** What an instance of a subclass holds besides its fields. An array's items are fields. */
function builtInPartOf(object: object): unknown {
  if (types.isMap(object)) return new Map(object);
  if (types.isSet(object)) return new Set(object);
  if (Array.isArray(object)) return new Array(object.length);
  return isKeptWhole(object) ? structuredClone(object) : undefined;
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
  const opened = open(value);
  if (!opened) return value;
  const { shell, fields, items = [] } = opened;
  done.set(value, shell);
  for (const item of items) {
    // A subclass's own `set` or `add` may need fields that it does not have yet.
    if (types.isSet(shell)) Set.prototype.add.call(shell, inner(item));
    else Map.prototype.set.apply(shell, (item as unknown[]).map(inner) as [unknown, unknown]);
  }
  for (const [name, field] of Object.entries(fields))
    Object.defineProperty(shell, name, {
      value: inner(field),
      writable: true,
      enumerable: true,
      configurable: true,
    });
  return shell;
}
