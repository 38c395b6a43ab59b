import { setTimeout as sleep } from 'node:timers/promises';
import { SCRIPTS } from './lua/scripts.js';
import { CLUSTER_PARTITIONS, clockKeyOf, spreadClockKeyOf } from './names.js';
import { Partition, uniqueText } from './partition.js';
import type { PartitionContext } from './partition.js';
import type { RedisSettings } from './redis-options.js';

/** How long a node that has died keeps another layout out, in milliseconds. */
const PRESENCE = 15_000;

/**
 * How a namespace is split. Nodes that split it differently would miss each other's evictions:
 * - A node with `partitions` says so in Redis, and also evicts in the default layout.
 * - A node with another number of them then refuses every call, and one with none every eviction.
 * - A plain client on a Cluster's node also evicts in the partitions that a Cluster client uses.
 */
export class Layout {
  readonly partitions: Partition[];
  /** The default layout, as far as it may be in use. */
  private readonly defaults: Partition[];
  private readonly count: number | undefined;
  private readonly isClusterClient: boolean;
  private readonly node = uniqueText();
  private readonly timer?: NodeJS.Timeout;
  private isClusterServer?: boolean;
  private confirmedAt = -Infinity;
  private confirming?: Promise<void>;

  constructor(
    { server, partitions: count }: RedisSettings,
    namespace: string,
    context: PartitionContext,
  ) {
    this.count = count;
    this.isClusterClient = typeof server !== 'string' && server.isCluster;
    this.defaults = Array.from(
      { length: CLUSTER_PARTITIONS },
      (_, index) => new Partition(context, clockKeyOf(namespace, index), index === 0 && !count),
    );
    this.partitions = count
      ? Array.from(
          { length: count },
          (_, index) => new Partition(context, spreadClockKeyOf(namespace, index, count)),
        )
      : this.defaults.slice(0, this.isClusterClient ? CLUSTER_PARTITIONS : 1);
    if (count)
      this.timer = setInterval(
        () => void this.confirm().catch(() => undefined),
        PRESENCE / 3,
      ).unref();
  }

  indexOf(name: string): number {
    if (!this.count) return (name.charCodeAt(0) + name.charCodeAt(1)) % this.partitions.length;
    return Buffer.from(name.slice(0, 4), 'base64url').readUIntBE(0, 3) % this.count;
  }

  /** Runs `call` once it is known that no other layout is in use. */
  whenAgreed<T>(call: () => Promise<T>): Promise<T> {
    return !this.count || performance.now() - this.confirmedAt < (2 * PRESENCE) / 3
      ? call()
      : this.confirm().then(call);
  }

  /** Evicts in the partitions that only other nodes may be using. */
  async mirror(tagNames: readonly string[]): Promise<void> {
    const [first, ...others] = this.defaults as [Partition, ...Partition[]];
    if (!this.count && this.isClusterClient) return;
    if (this.count && !(await first.evict('mirror', tagNames))) return;
    this.isClusterServer ??=
      this.isClusterClient || Number(await first.run(SCRIPTS.isClusterNode, [''], [])) === 1;
    if (this.isClusterServer)
      await Promise.all(others.map((each) => each.evict('mirror', tagNames)));
  }

  async leave(): Promise<void> {
    clearInterval(this.timer);
    if (this.confirmedAt > 0)
      await Promise.race([
        this.register('leave').catch(() => undefined),
        sleep(250, undefined, { ref: false }),
      ]);
  }

  private confirm(): Promise<void> {
    return (this.confirming ??= this.takeOver().finally(() => (this.confirming = undefined)));
  }

  private async takeOver(): Promise<void> {
    const askedAt = performance.now();
    let present = await this.register('renew');
    if (present === '') {
      // What this layout holds from an earlier time has missed the evictions since.
      await Promise.all(this.partitions.map((each) => each.run(SCRIPTS.reset, [''], [])));
      present = await this.register('take');
    }
    this.confirmedAt = present === String(this.count) ? askedAt : -Infinity;
    if (this.confirmedAt < 0)
      throw new Error(
        `Other nodes of this namespace have partitions: ${present}, and this one has ${this.count}`,
      );
  }

  private async register(step: 'renew' | 'take' | 'leave'): Promise<string> {
    return String(
      await this.defaults[0]!.run(
        SCRIPTS.layout,
        [':layout', ':layout:nodes'],
        [this.count!, this.node, PRESENCE, step],
      ),
    );
  }
}
