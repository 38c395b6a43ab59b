import type { EventEmitter } from 'node:events';
import { FeedPosition } from './feed-position.js';
import type { LocalTier } from './local-tier.js';
import { duplicateForMessages } from './own-clients.js';
import type { Partition } from './partition.js';
import type { Client } from './redis-options.js';

/** One reading may be late, or wait for messages, without hits falling back to round trips. */
const READINGS_PER_STALENESS = 3;
const SHORTEST_INTERVAL = 10;

/** Applies other nodes' changes to the local copies, and knows whether it has seen them all. */
export class ChangeFeed {
  private readonly positions: FeedPosition[];
  private readonly timer: NodeJS.Timeout;
  private subscriber: Client | undefined;
  private closed = false;

  constructor(
    private readonly partitions: readonly Partition[],
    private readonly local: LocalTier,
    private readonly maxStaleness: number,
  ) {
    this.positions = partitions.map(() => new FeedPosition(() => local.dropAll()));
    const interval = Math.max(SHORTEST_INTERVAL, maxStaleness / READINGS_PER_STALENESS);
    this.timer = setInterval(() => this.readClocks(), interval).unref();
    this.readClocks();
  }

  /**
   * Whether the partition's local copies may be served without asking Redis. They must be as new as
   * any stamp given out: what is built from them under that stamp is stored for all nodes.
   */
  isCurrent(partition: number): boolean {
    const position = this.positions[partition]!;
    return (
      performance.now() - position.completeAt < this.maxStaleness &&
      position.hasReached(this.partitions[partition]!.lastStamp)
    );
  }

  subscribe(client: Client, channel: string, onError: (error: unknown) => void): void {
    if (this.closed) return;
    const subscriber = (this.subscriber = duplicateForMessages(client));
    let reported = false;
    const report = (error: unknown): void => {
      if (!reported && !this.closed) onError(error);
      reported = true;
    };
    (subscriber as EventEmitter)
      .on('error', report)
      .on('ready', () => void subscriber.subscribe(channel).then(() => (reported = false), report))
      .on('message', (_channel: string, message: string) => this.apply(message));
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    clearInterval(this.timer);
    this.subscriber?.disconnect();
  }

  private apply(message: string): void {
    const [stamp = '', ...names] = message.split(' ');
    this.local.drop(names);
    for (const position of this.positions) position.advance(stamp);
  }

  private readClocks(): void {
    this.partitions.forEach((partition, index) => {
      // Without readings, hits soon ask Redis themselves, and so report the failure.
      this.positions[index]!.compare(() => partition.now()).catch(() => undefined);
    });
  }
}
