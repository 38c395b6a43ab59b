import type { Awaitable } from '../../common/index.js';

/** Rows, one at a time, whatever the handler returned them in. Nothing runs before `next`. */
export interface RowSource {
  next(): Awaitable<IteratorResult<unknown>>;
  /** Releases what the rows are read from. */
  close(): Promise<void>;
}

export type RowTransform = (row: never) => unknown;

export function transformed(source: RowSource, transforms: readonly RowTransform[]): RowSource {
  if (transforms.length === 0) return source;
  return {
    close: () => source.close(),
    next: async () => {
      const row = await source.next();
      if (row.done) return row;
      let { value } = row;
      for (const transform of transforms) value = await transform(value as never);
      return { value };
    },
  };
}
