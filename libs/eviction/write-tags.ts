import { handlerTagsOf } from '../dependencies/index.js';
import type { RouteTags } from '../dependencies/index.js';
import { is } from '../options/index.js';
import type { RouteCall } from '../platform/index.js';

type TagFunction = RouteTags['functions'][number];

/** The tags that one write evicts, as far as they are known. Create it before the handler runs. */
export class WriteTags {
  private readonly named: Set<string>;
  /** The functions that have yet to give any tags, each with its latest error. */
  private readonly owing = new Map<TagFunction, unknown>();

  constructor(
    private readonly tags: RouteTags,
    private readonly call: RouteCall,
  ) {
    this.named = new Set(tags.filled(call));
    for (const compute of tags.functions) {
      this.owing.set(compute, undefined);
      // Asked now, because the handler may change the request, as signing out does.
      if (compute.length < 2) this.ask(compute);
    }
  }

  get all(): string[] {
    return [...new Set([...this.named, ...handlerTagsOf(this.call.exchange)])];
  }

  /** Gives the errors of the functions that have named nothing even now. */
  addResults(results: Iterable<unknown>): unknown[] {
    // A function with a default or rest parameter may take the result without showing it.
    for (const result of results)
      for (const compute of this.tags.functions) this.ask(compute, result);
    return [...this.owing.values()];
  }

  /** A function that throws must not take the place of the pipes' own answer to a bad request. */
  private ask(compute: TagFunction, result?: unknown): void {
    try {
      const given: unknown = compute(this.call.request, result as never);
      // One bad tag in a list must not keep the others from being evicted.
      for (const tag of Array.isArray(given) ? given : [])
        if (is.text.test(tag)) this.named.add(tag as string);
      this.tags.checked(given);
      this.owing.delete(compute);
    } catch (error) {
      if (this.owing.has(compute)) this.owing.set(compute, error);
    }
  }
}
