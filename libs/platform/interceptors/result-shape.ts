import { StreamableFile } from '@nestjs/common';

const MAX_FIELDS = 100;

/** What a hit remembers of the handler's result: names, and never values. */
export interface ResultShape {
  readonly fields?: readonly string[];
  /** It was of one of the application's classes. */
  readonly isInstance?: boolean;
}

export function shapeOf(result: unknown): ResultShape {
  if (typeof result !== 'object' || result === null) return {};
  if (Array.isArray(result) || ArrayBuffer.isView(result)) return {};
  const prototype = Object.getPrototypeOf(result) as object | null;
  const isPlain = prototype === null || Object.getPrototypeOf(prototype) === null;
  return {
    fields: Object.keys(result)
      .slice(0, MAX_FIELDS)
      .filter((name) => /^[a-z_$]\w{0,63}$/i.test(name) && !(name in Array.prototype)),
    isInstance: !(isPlain || result instanceof StreamableFile || result instanceof Response),
  };
}
