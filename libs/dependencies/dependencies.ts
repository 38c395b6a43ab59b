import { MAX_TAGS, isValueTag, sourceOf, sourceTag } from '../engine/index.js';
import type { Fill, Findings } from '../engine/index.js';
import { RequestState } from '../platform/index.js';
import type { Exchange } from '../platform/index.js';
import type { Stamp } from '../stores/index.js';

/** With more parts of one source than this, an entry depends on the whole source. */
const MAX_PARTS = 100;

/** A logical time, and the value of `performance.now()` at which it was known. */
export interface DatedStamp {
  readonly stamp: Stamp;
  readonly at: number;
}

const ofResponses = new RequestState<Dependencies>();

/** What one response or value depends on. Whatever computes it adds to this, and the caches read it. */
export class Dependencies implements Findings {
  /** In the engine's form. */
  readonly tags = new Set<string>();
  /** Milliseconds, in place of the lifetime in the options. */
  duration?: number;
  isStorable = true;
  since?: DatedStamp;
  /** The value of `performance.now()` at which a fill began. Until then, nothing is fenced. */
  fencedAt?: number;
  /** Under a tracker: the logical time when the request arrived, for what its guards read. */
  arrival?: DatedStamp;
  onSettled?: () => void;
  private parts?: Map<string, number>;

  static of(exchange: Exchange): Dependencies {
    return ofResponses.get(exchange) ?? ofResponses.set(exchange, new Dependencies());
  }

  /** Nothing if nobody has asked, so that a hit need not copy its tags. */
  static find(exchange: Exchange): Dependencies | undefined {
    return ofResponses.get(exchange);
  }

  add(tags: Iterable<string>): void {
    for (const tag of tags) {
      const named = sourceOf(tag);
      if (named?.isPart) this.addPart(tag, named.source);
      else this.tags.add(tag);
    }
  }

  /** Takes on all that an inner computation has found, except its lifetime. */
  absorb(inner: Dependencies): void {
    this.add(inner.tags);
    this.isStorable &&= inner.isStorable;
    if (inner.since) this.backdate(inner.since);
  }

  /** For data that may be as old as `since`. If that time is unknown, nothing can be stored. */
  backdate(since: DatedStamp | undefined): void {
    if (!since) this.isStorable = false;
    else if (!this.since || since.at < this.since.at) this.since = since;
  }

  /** A handler may return what middleware and guards have read, so the entry depends on that too. */
  beginFill(fill: Fill): void {
    this.fencedAt = performance.now();
    fill.follow(this);
    if (this.arrival && [...this.tags].some((tag) => sourceOf(tag) ?? isValueTag(tag)))
      this.backdate(this.arrival);
  }

  private addPart(tag: string, source: string): void {
    if (this.tags.has(tag) || this.tags.has(sourceTag(source))) return;
    const count = ((this.parts ??= new Map<string, number>()).get(source) ?? 0) + 1;
    this.parts.set(source, count);
    // Many sources with a few parts each must fit too.
    if (count <= MAX_PARTS && this.tags.size < MAX_TAGS / 2) return void this.tags.add(tag);
    for (const each of this.tags) if (sourceOf(each)?.source === source) this.tags.delete(each);
    this.tags.add(sourceTag(source));
  }
}
