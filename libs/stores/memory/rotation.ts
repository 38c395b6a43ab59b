const SMALLEST_BATCH = 2000;
const MOST_BATCHES_PER_ROUND = 120;

/** A set that is visited a batch at a time, round after round, while it changes. */
export class Rotation<T> extends Set<T> {
  private cursor: Iterator<T> | undefined;

  visitBatch(visit: (item: T) => void): void {
    const cursor = (this.cursor ??= this.values());
    const batch = Math.max(SMALLEST_BATCH, this.size / MOST_BATCHES_PER_ROUND);
    for (let visited = 0; visited < batch; visited++) {
      const next = cursor.next();
      if (next.done) {
        this.cursor = undefined;
        return;
      }
      visit(next.value);
    }
  }
}
