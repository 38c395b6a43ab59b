import { deserialize, serialize } from 'node:v8';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../engine/index.js';
import type { Entry } from '../stores/index.js';
import { Copies, copyValue } from './copy-value.js';
import { UnstorableValueError, findUnstorable } from './storable.js';
import type { ValuePlan } from './value-options.js';
import type { ValueTypes } from './value-types.js';

/** The second is written only for a value with instances of `valueTypes`: it is [value, table]. */
const [PLAIN, TYPED] = [1, 2];

type Typed = ReturnType<ValueTypes['flatten']>;
type Content = [version: number, value: unknown, sliding: number, lastDeleteAt: number];

/** A decoded value that is only ever copied. */
class Template {
  private readonly value: unknown;
  private readonly isTree: boolean;

  constructor(value: unknown) {
    const copies = new Copies();
    this.value = copyValue(value, copies);
    this.isTree = !copies.hasSharedReference;
  }

  copy(): unknown {
    return copyValue(this.value, this.isTree ? undefined : new Copies());
  }
}

/** The template of a payload this small fits in what a store allows for `entry.decoded`. */
const SMALL_PAYLOAD = 256;

/** No store counts the larger templates, which take several times their payload. This bounds them. */
const largeTemplates = new LRUCache<Buffer, Template>({
  maxSize: 8 * 2 ** 20,
  sizeCalculation: (_, payload) => payload.length,
});

/** A readable payload, from which each caller gets a copy of the value. */
export class StoredValue {
  /** Milliseconds, or `Infinity` for a value that does not slide. */
  readonly sliding: number;
  /** How far sliding may move the entry's `deleteAt`. */
  readonly lastDeleteAt: number;
  private smallTemplate?: Template;
  /** Gives the value as it was decoded. An entry from a remote store is read once, and needs no template. */
  private takeFirst?: () => unknown;

  private constructor(
    private readonly payload: Buffer,
    [, value, sliding, lastDeleteAt]: Content,
    private readonly valueTypes?: ValueTypes,
  ) {
    // Its buffers are still views of the payload.
    const detach = (): unknown => copyValue(value, new Copies());
    // A `decode` that throws does so here, where it makes a miss.
    const revived = valueTypes?.revive(...(detach() as Typed));
    this.takeFirst = valueTypes ? () => revived : detach;
    // A lookup may end without a copy, as `refresh` does.
    if (payload.length > SMALL_PAYLOAD) setImmediate(() => (this.takeFirst = undefined));
    this.sliding = sliding;
    this.lastDeleteAt = lastDeleteAt;
  }

  /** Throws if the payload is of another version, from a newer V8, or of a class that is not listed. */
  static decode(payload: Buffer, valueTypes: ValueTypes): StoredValue {
    const content = deserialize(payload) as Content;
    if (content[0] === PLAIN) return new StoredValue(payload, content);
    const isKnown = (label: string): boolean => valueTypes.knows(label);
    if (content[0] === TYPED && [...(content[1] as Typed)[1].values()].every(isKnown))
      return new StoredValue(payload, content, valueTypes);
    throw new Error('The value is of an unknown version or class.');
  }

  /** Nothing if it cannot be decoded. */
  static of(entry: Entry, valueTypes: ValueTypes): StoredValue | undefined {
    if (entry.decoded instanceof StoredValue) return entry.decoded;
    try {
      return (entry.decoded = StoredValue.decode(entry.payload, valueTypes));
    } catch {
      return undefined;
    }
  }

  copy(): unknown {
    const { takeFirst } = this;
    if (takeFirst) {
      this.takeFirst = undefined;
      return takeFirst();
    }
    const template = this.smallTemplate ?? largeTemplates.get(this.payload) ?? this.makeTemplate();
    const plain = template.copy();
    return this.valueTypes ? this.valueTypes.revive(...(plain as Typed)) : plain;
  }

  private makeTemplate(): Template {
    const template = new Template((deserialize(this.payload) as Content)[1]);
    if (this.payload.length <= SMALL_PAYLOAD) this.smallTemplate = template;
    else largeTemplates.set(this.payload, template);
    return template;
  }
}

export type EncodedValue = Omit<Entry, 'tags' | 'decoded'>;

export function encodeValue(
  key: string,
  value: unknown,
  plan: ValuePlan,
  valueTypes: ValueTypes,
): EncodedValue {
  const storedAt = Date.now();
  const staleAt = Math.min(storedAt + plan.duration, plan.expiresAt);
  const lastDeleteAt = staleAt + Math.max(plan.staleWhileRevalidate, plan.staleIfError);
  const [plain, table] = valueTypes.flatten(value);
  const [version, data] = table.size > 0 ? [TYPED, [plain, table]] : [PLAIN, plain];
  const payload = serializeContent(key, plain, [version, data, plan.sliding, lastDeleteAt]);
  return { payload, storedAt, staleAt, deleteAt: Math.min(storedAt + plan.sliding, lastDeleteAt) };
}

function serializeContent(key: string, plain: unknown, content: Content): Buffer {
  let reason: string;
  try {
    const fault = findUnstorable(plain);
    if (!fault) return serialize(content);
    reason = `value${fault.path} is ${fault.what}`;
  } catch (error) {
    reason = messageOf(error);
  }
  throw new UnstorableValueError(key, reason);
}
