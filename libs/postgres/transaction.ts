import { EVERYTHING_TAG, sourceOf } from '../engine/index.js';
import { bulkTag } from '../tracking/index.js';

/** With more pending tags than this, a transaction's rows become their tables. */
const MAX_PENDING = 1000;
/** With more evictions than this to repeat at its commit, a transaction evicts everything. */
const MAX_REPEATED = 10_000;

/** What is known of one open transaction. */
export class Transaction {
  tags = new Set<string>();
  readonly repeated = new Set<string>();
  hasWritten = false;
  keepsSnapshot?: boolean;
  firstQueryAt?: number;

  repeat(tags: readonly string[]): void {
    for (const tag of tags)
      this.repeated.add(this.repeated.size < MAX_REPEATED ? tag : EVERYTHING_TAG);
  }

  add(tags: readonly string[]): void {
    this.hasWritten = true;
    for (const tag of tags) this.tags.add(tag);
    if (this.tags.size <= MAX_PENDING) return;
    const widened = [...this.tags].map((tag) =>
      sourceOf(tag)?.isPart ? bulkTag(sourceOf(tag)!.source) : tag,
    );
    this.tags = new Set(widened);
  }
}
