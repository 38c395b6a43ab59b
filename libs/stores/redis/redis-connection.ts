import type { Awaitable } from '../../common/index.js';
import type {
  Entry,
  EntryChange,
  Lease,
  Stamp,
  StoreConnection,
  StoreContext,
  StoreUsage,
} from '../cache-store.js';
import { ChangeFeed } from './change-feed.js';
import { Link } from './link.js';
import { LocalTier } from './local-tier.js';
import type { Copy } from './local-tier.js';
import { channelOf, clockKeyOf, nameOfKey, nameOfTag } from './names.js';
import { Partition } from './partition.js';
import type { RedisSettings } from './redis-options.js';

/** Part of the layout: every node must agree. More would spread wider, and make `evict` dearer. */
const CLUSTER_PARTITIONS = 8;

/** Routes each key to its partition, through the local tier. A stamp lists each partition's. */
export class RedisConnection implements StoreConnection {
  private readonly link: Link;
  private readonly partitions: Partition[];
  private readonly local: LocalTier | undefined;
  private readonly feed: ChangeFeed | undefined;
  private readonly versions = new WeakMap<Entry, string>();

  constructor(settings: RedisSettings, context: StoreContext) {
    const { server, timeout, localSizeLimit, maxStaleness } = settings;
    const { namespace, onError } = context;
    const channel = channelOf(namespace);
    this.link = new Link(server, timeout);
    this.partitions = Array.from(
      { length: typeof server !== 'string' && server.isCluster ? CLUSTER_PARTITIONS : 1 },
      (_, index) => new Partition(this.link, clockKeyOf(namespace, index), channel),
    );
    if (localSizeLimit !== undefined) this.local = new LocalTier(localSizeLimit, context);
    if (this.local && maxStaleness !== undefined) {
      this.feed = new ChangeFeed(this.partitions, this.local, maxStaleness);
    }
    this.link.created
      .then((client) => this.feed?.subscribe(client, channel, onError))
      .catch(onError);
  }

  get(key: string): Awaitable<Entry | undefined> {
    const copy = this.local?.find(key);
    if (copy && this.feed?.isCurrent(this.indexOf(copy.name))) return copy.entry;
    return this.read(key, copy);
  }

  now(): Promise<Stamp> {
    return this.stampOf((partition) => partition.now());
  }

  set(key: string, entry: Entry, since: Stamp): Promise<boolean> {
    const stamps = String(since).split(' ');
    return this.change(key, (partition, name) =>
      partition.set(name, entry, stamps[this.indexOf(name)] ?? ''),
    );
  }

  async amend(key: string, entry: Entry, change: EntryChange): Promise<void> {
    const version = this.versions.get(entry);
    if (version === undefined || entry.deleteAt <= Date.now()) return;
    const { payload = entry.payload, deleteAt = entry.deleteAt } = change;
    const amended = { ...entry, payload, deleteAt };
    await this.change(key, (partition, name) => partition.amend(name, amended, version));
  }

  delete(key: string): Promise<void> {
    return this.change(key, (partition, name) => partition.delete(name));
  }

  evict(tags: readonly string[]): Promise<Stamp> {
    const names = tags.map(nameOfTag);
    return this.stampOf((partition) => partition.evict(names)).finally(() =>
      this.local?.drop(names),
    );
  }

  lock(key: string, leaseTime: number): Promise<Lease | undefined> {
    const name = nameOfKey(key);
    return this.partitionOf(name).lock(name, leaseTime);
  }

  /** Redis cannot count one namespace's keys without scanning all of them. */
  usage(): StoreUsage {
    return {};
  }

  close(): Promise<void> {
    this.feed?.close();
    this.local?.close();
    return this.link.close();
  }

  private async read(key: string, copy: Copy | undefined): Promise<Entry | undefined> {
    const name = copy?.name ?? nameOfKey(key);
    const since = this.local?.now() ?? 0;
    const found = await this.partitionOf(name).read(name, copy);
    if (!found || found.entry.deleteAt <= Date.now()) {
      this.local?.forget(key);
      return undefined;
    }
    if (found === copy) return copy.entry;
    const { entry, version } = this.local?.keep(key, name, found, since) ?? found;
    this.versions.set(entry, version);
    return entry;
  }

  /** This node sees its own change at once, without waiting for the message about it. */
  private change<T>(
    key: string,
    apply: (partition: Partition, name: string) => Promise<T>,
  ): Promise<T> {
    const name = nameOfKey(key);
    return apply(this.partitionOf(name), name).finally(() => {
      if (this.feed) this.local?.drop([name]);
    });
  }

  private async stampOf(ask: (partition: Partition) => Promise<string>): Promise<Stamp> {
    return (await Promise.all(this.partitions.map(ask))).join(' ');
  }

  private partitionOf(name: string): Partition {
    return this.partitions[this.indexOf(name)]!;
  }

  private indexOf(name: string): number {
    return (name.charCodeAt(0) + name.charCodeAt(1)) % this.partitions.length;
  }
}
