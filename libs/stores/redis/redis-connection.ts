import { setImmediate as nextTurn } from 'node:timers/promises';
import { andThen } from '../../common/index.js';
import type { Awaitable } from '../../common/index.js';
import type {
  Claim,
  Entry,
  EntryChange,
  Lease,
  Replacement,
  Stamp,
  StoreConnection,
  StoreContext,
  StoreUsage,
} from '../cache-store.js';
import { Sweeper } from '../sweeping/sweeper.js';
import type { RedisWrite } from './change-batch.js';
import { ChangeFeed } from './change-feed.js';
import { Layout } from './layout.js';
import { Link } from './link.js';
import { LocalTier } from './local-tier.js';
import { channelOf, nameOfKey, nameOfTag } from './names.js';
import type { Partition } from './partition.js';
import type { Missed, Versioned } from './read-batch.js';
import type { RedisSettings } from './redis-options.js';
import { sweepPartition } from './sweep.js';

const SWEEP_DELAY = 1000;

const BLIND =
  'Redis does not let scripts run INFO, so the store cannot notice a failover. An eviction that a ' +
  'failover loses leaves its entries until they expire: call evictAll() after one.';

/** Routes each key to its partition, through the local tier. A stamp lists each partition's. */
export class RedisConnection implements StoreConnection {
  private readonly link: Link;
  private readonly layout: Layout;
  private readonly partitions: Partition[];
  private readonly local: LocalTier | undefined;
  private readonly feed: ChangeFeed | undefined;
  private readonly versions = new WeakMap<Entry, string>();
  private readonly sweeper = new Sweeper((goOn) => this.sweep(goOn), SWEEP_DELAY);

  constructor(settings: RedisSettings, context: StoreContext) {
    const { server, timeout, localSizeLimit, maxStaleness } = settings;
    const { namespace, onError } = context;
    const channel = channelOf(namespace);
    let { onWarning } = context;
    const onBlind = (): void => {
      onWarning?.(BLIND);
      onWarning = undefined;
    };
    this.link = new Link(server, timeout);
    this.layout = new Layout(settings, namespace, { link: this.link, channel, onBlind });
    this.partitions = this.layout.partitions;
    if (localSizeLimit !== undefined) this.local = new LocalTier(localSizeLimit, context);
    if (this.local && maxStaleness !== undefined) {
      this.feed = new ChangeFeed(this.partitions, this.local, maxStaleness);
    }
    this.link.created
      .then((client) => this.feed?.subscribe(client, channel, onError))
      .catch(onError);
  }

  get(key: string): Awaitable<Entry | undefined> {
    return andThen(this.read(key, undefined), (found) => ('since' in found ? undefined : found));
  }

  getOrClaim(key: string, leaseTime: number): Awaitable<Entry | Claim> {
    return this.read(key, leaseTime);
  }

  now(): Promise<Stamp> {
    return this.layout.whenAgreed(async () =>
      (await Promise.all(this.partitions.map((each) => each.now()))).join(' '),
    );
  }

  set(key: string, entry: Entry, since: Stamp): Promise<boolean> {
    return this.write(nameOfKey(key), entry, since);
  }

  async amend(key: string, entry: Entry, change: EntryChange): Promise<void> {
    const version = this.versions.get(entry);
    if (version === undefined || entry.deleteAt <= Date.now()) return;
    const { payload = entry.payload, deleteAt = entry.deleteAt } = change;
    const name = nameOfKey(key);
    await this.changing(
      name,
      this.partitionOf(name).amend(name, { ...entry, payload, deleteAt }, version),
    );
  }

  delete(key: string): Promise<void> {
    const name = nameOfKey(key);
    this.sweeper.schedule();
    return this.changing(name, this.partitionOf(name).delete(name));
  }

  async evict(tags: readonly string[]): Promise<Stamp> {
    const names = tags.map(nameOfTag);
    await this.evictEverywhere(names, (partition) => partition.evict('evict', names));
    return this.partitions.map(({ lastStamp }) => lastStamp).join(' ');
  }

  async replace(replacements: readonly Replacement[]): Promise<boolean[]> {
    const writes = replacements.map(({ key, entry, tag }) => ({
      name: nameOfKey(key),
      entry,
      since: nameOfTag(tag),
    }));
    const names = writes.map(({ since }) => since);
    const stored = new Map<RedisWrite, boolean>();
    await this.evictEverywhere(names, async (partition) => {
      const own = writes.filter(({ name }) => this.partitionOf(name) === partition);
      const results = await partition.evict('replace', names, own);
      for (const [index, write] of own.entries()) stored.set(write, results![index]!);
    });
    return writes.map((write) => stored.get(write) === true);
  }

  async lock(key: string, leaseTime: number): Promise<Lease | undefined> {
    const name = nameOfKey(key);
    return this.leaseOf(name, await this.partitionOf(name).lock(name, leaseTime), leaseTime);
  }

  /** Redis cannot count one namespace's keys without scanning all of them. */
  usage(): StoreUsage {
    return {};
  }

  async close(): Promise<void> {
    this.sweeper.stop();
    this.feed?.close();
    this.local?.close();
    await this.layout.leave();
    // Locks that have just been released leave with this turn's writes.
    await nextTurn();
    await this.link.close();
  }

  private read(key: string, leaseTime: number | undefined): Awaitable<Entry | Claim> {
    const copy = this.local?.find(key);
    if (copy && this.feed?.isCurrent(this.layout.indexOf(copy.name))) return copy.entry;
    const name = copy?.name ?? nameOfKey(key);
    const since = this.local?.now() ?? 0;
    const partition = this.partitionOf(name);
    return this.layout.whenAgreed(async () => {
      const mayClaim = leaseTime !== undefined && !copy;
      const renewal = mayClaim ? this.renewStampsBesides(partition) : undefined;
      const found = await partition.read(name, copy, leaseTime);
      if ('entry' in found && found.entry.deleteAt > Date.now())
        return found === copy ? copy.entry : this.keep(key, name, found, since);
      if (copy) this.local?.forget(key);
      if (leaseTime === undefined) return { since: '' };
      if (renewal) await renewal;
      const { stamp = '', token } = found as Partial<Missed>;
      const stamps = this.partitions.map((each) => (each === partition ? stamp : each.lastStamp));
      return {
        since: stamps.includes('') ? await this.now() : stamps.join(' '),
        lease: this.leaseOf(name, token, leaseTime),
      };
    });
  }

  /** A response that turns out to vary is stored under another key, which may be in another partition. */
  private renewStampsBesides(asked: Partition): Promise<unknown> | undefined {
    const old = this.partitions.filter((each) => each !== asked && each.needsStamp);
    return old.length > 0 ? Promise.allSettled(old.map((each) => each.renewStamp())) : undefined;
  }

  private keep(key: string, name: string, found: Versioned, since: Stamp): Entry {
    const { entry, version } = this.local?.keep(key, name, found, since) ?? found;
    this.versions.set(entry, version);
    return entry;
  }

  private leaseOf(name: string, token: string | undefined, leaseTime: number): Lease | undefined {
    if (!token) return undefined;
    const partition = this.partitionOf(name);
    return {
      renew: () => partition.renew(name, token, leaseTime),
      release: async () => void (await partition.write({ name, since: '', token })),
      setAndRelease: (entry, since) => this.write(name, entry, since, token),
    };
  }

  private write(name: string, entry: Entry, stamps: Stamp, token?: string): Promise<boolean> {
    const index = this.layout.indexOf(name);
    const since = String(stamps).split(' ')[index] ?? '';
    return this.changing(name, this.partitions[index]!.write({ name, entry, since, token }));
  }

  /** This node sees its own change at once, without waiting for the message about it. */
  private changing<T>(name: string, change: Promise<T>): Promise<T> {
    return this.feed ? change.finally(() => this.local?.drop([name])) : change;
  }

  /**
   * Work in a partition that has evicted can use a value from one that has yet to. So, with several
   * partitions, each does so again once all have.
   */
  private async evictEverywhere(
    names: string[],
    evict: (partition: Partition) => Promise<unknown>,
  ): Promise<void> {
    this.sweeper.schedule();
    try {
      await this.layout.whenAgreed(async () => {
        await Promise.all([...this.partitions.map(evict), this.layout.mirror(names)]);
        if (this.partitions.length > 1) await Promise.all(this.partitions.map(evict));
      });
    } finally {
      this.local?.drop(names);
    }
  }

  /** One node at a time. The others try again later. */
  private async sweep(goOn: () => Promise<boolean>): Promise<void> {
    const lease = await this.lock('sweep', 10 * SWEEP_DELAY);
    if (!lease) return this.sweeper.schedule();
    try {
      for (const partition of this.partitions)
        await sweepPartition(partition, async () => (await lease.renew(), goOn()));
    } finally {
      await lease.release();
    }
  }

  private partitionOf(name: string): Partition {
    return this.partitions[this.layout.indexOf(name)]!;
  }
}
