import { deserialize, serialize } from 'node:v8';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../engine/index.js';
import type { Entry } from '../stores/index.js';
import { Copies, copyValue } from './copy-value.js';
import { UnstorableValueError, findUnstorable } from './storable.js';
import type { ValuePlan } from './value-options.js';

const VERSION = 1;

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
  /** The value as it was decoded, until the first caller takes it. */
  private unused?: { readonly value: unknown };

  private constructor(
    private readonly payload: Buffer,
    [, value, sliding, lastDeleteAt]: Content,
  ) {
    this.unused = { value };
    // A lookup may end without a copy, as `refresh` does.
    if (payload.length > SMALL_PAYLOAD) setImmediate(() => (this.unused = undefined));
    this.sliding = sliding;
    this.lastDeleteAt = lastDeleteAt;
  }

  /** Nothing if the payload is of another version, or from a newer V8. */
  static of(entry: Pick<Entry, 'payload' | 'decoded'>): StoredValue | undefined {
    if (entry.decoded instanceof StoredValue) return entry.decoded;
    try {
      const content = deserialize(entry.payload) as Content;
      if (content[0] !== VERSION) return undefined;
      return (entry.decoded = new StoredValue(entry.payload, content));
    } catch {
      return undefined;
    }
  }

  copy(): unknown {
    if (this.smallTemplate) return this.smallTemplate.copy();
    const { unused } = this;
    if (!unused) return (largeTemplates.get(this.payload) ?? this.makeTemplate()).copy();
    // An entry from a remote store is read once, and needs no template. Its buffers are still
    // views of the payload.
    this.unused = undefined;
    return copyValue(unused.value, new Copies());
  }

  private makeTemplate(): Template {
    const template = new Template((deserialize(this.payload) as Content)[1]);
    if (this.payload.length <= SMALL_PAYLOAD) this.smallTemplate = template;
    else largeTemplates.set(this.payload, template);
    return template;
  }
}

export type EncodedValue = Omit<Entry, 'tags' | 'decoded'>;

export function encodeValue(key: string, value: unknown, plan: ValuePlan): EncodedValue {
  const storedAt = Date.now();
  const staleAt = Math.min(storedAt + plan.duration, plan.expiresAt);
  const lastDeleteAt = staleAt + Math.max(plan.staleWhileRevalidate, plan.staleIfError);
  const payload = serializeContent(key, [VERSION, value, plan.sliding, lastDeleteAt]);
  return { payload, storedAt, staleAt, deleteAt: Math.min(storedAt + plan.sliding, lastDeleteAt) };
}

function serializeContent(key: string, content: Content): Buffer {
  let reason: string;
  try {
    const fault = findUnstorable(content[1]);
    if (!fault) return serialize(content);
    reason = `value${fault.path} is ${fault.what}`;
  } catch (error) {
    reason = messageOf(error);
  }
  throw new UnstorableValueError(key, reason);
}
