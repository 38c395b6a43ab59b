/** How far this node has followed one partition's changes, and as of when that was all of them. */
export class FeedPosition {
  /** Every change made before this `performance.now()` has been applied to the local copies. */
  completeAt = -Infinity;
  private epoch = '';
  private time = 0;
  /** Saves each hit the parsing. */
  private reached?: string;
  /** A reading of the clock that the messages have yet to reach. */
  private awaited: { time: number; askedAt: number } | undefined;

  constructor(private readonly onMissed: () => void) {}

  /** Notes a message. Those of other partitions have other epochs. */
  advance(stamp: string): void {
    const { epoch, time } = parse(stamp);
    if (epoch !== this.epoch || time <= this.time) return;
    if (time > this.time + 1) this.onMissed();
    this.time = time;
    this.settle();
  }

  hasReached(stamp: string): boolean {
    if (stamp === this.reached) return true;
    const { epoch, time } = parse(stamp);
    if (epoch !== this.epoch || time > this.time) return false;
    this.reached = stamp;
    return true;
  }

  /** Compares with the partition's clock, which shows a loss that no later message has shown. */
  async compare(readClock: () => Promise<string>): Promise<void> {
    const askedAt = performance.now();
    const timeBefore = this.time;
    const { epoch, time } = parse(await readClock());
    // Messages travel on another connection, so they get until the next reading to arrive.
    if (epoch !== this.epoch || time < timeBefore || this.awaited) {
      this.onMissed();
      this.epoch = epoch;
      this.time = time;
    }
    this.awaited = { time, askedAt };
    this.settle();
  }

  private settle(): void {
    if (!this.awaited || this.awaited.time > this.time) return;
    this.completeAt = this.awaited.askedAt;
    this.awaited = undefined;
  }
}

function parse(stamp: string): { epoch: string; time: number } {
  const [epoch = '', time] = stamp.split(':');
  return { epoch, time: Number(time) };
}
