import { LRUCache } from 'lru-cache';
import { StoredResponse } from '../stored-responses/index.js';
import type { ResponseHead } from '../stored-responses/index.js';
import type { Entry } from '../stores/index.js';

const SIZE_LIMIT = 32 * 2 ** 20;
const LINK_OVERHEAD = 600;

/** Leads from a gateway key to the output cache's entry, with the head that the gateway sends. */
export class EntryLink {
  private views?: WeakMap<Entry, Entry>;

  constructor(
    readonly key: string,
    private readonly storedAt: number,
    private readonly etag: unknown,
    readonly head: ResponseHead,
  ) {}

  /** The entry under the gateway's head. Nothing if another response has taken its place. */
  view(entry: Entry): Entry | undefined {
    let view = this.views?.get(entry);
    if (view) return view;
    const stored = StoredResponse.of(entry);
    if (entry.storedAt !== this.storedAt || stored?.head.headers.etag !== this.etag)
      return undefined;
    view = { ...entry, decoded: new StoredResponse(this.head, stored!.bodies) };
    (this.views ??= new WeakMap()).set(entry, view);
    return view;
  }
}

/** This node's links. To lose one costs a hit in the output cache, which makes it again. */
export class EntryLinks extends LRUCache<string, EntryLink> {
  constructor() {
    super({
      maxSize: SIZE_LIMIT,
      sizeCalculation: ({ key: target, head: { headers } }, key) => {
        let characters = key.length + target.length;
        for (const name in headers) characters += 30 + String(headers[name]).length;
        return LINK_OVERHEAD + 2 * characters;
      },
    });
  }
}
