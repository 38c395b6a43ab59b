import { randomUUID } from 'node:crypto';
import type {
  Entry,
  EntryChange,
  Lease,
  Stamp,
  StoreConnection,
  StoreUsage,
} from '../cache-store.js';
import { decodeRecord, encodeRecord } from '../record.js';
import { KeyvFence } from './keyv-fence.js';
import type { KeyvRecords } from './keyv-records.js';
import { WorkInProgress } from './work-in-progress.js';

export class KeyvConnection implements StoreConnection {
  private readonly fence: KeyvFence;
  private readonly locking: WorkInProgress<boolean>;
  /** The token of the write that each returned entry came from. */
  private readonly tokens = new WeakMap<Entry, string>();

  constructor(
    private readonly records: KeyvRecords,
    timeout: number,
  ) {
    this.fence = new KeyvFence(records, timeout);
    this.locking = new WorkInProgress(timeout);
  }

  async get(key: string): Promise<Entry | undefined> {
    const [token = '', proof, record = ''] = await this.records.readOne(this.entryId(key));
    const entry = decodeRecord(Buffer.from(record, 'base64'));
    if (!entry || entry.deleteAt <= Date.now()) return undefined;
    if (proof !== (await this.fence.proof(entry.tags))) return undefined;
    this.tokens.set(entry, token);
    return entry;
  }

  now(): Promise<Stamp> {
    return this.fence.now();
  }

  async set(key: string, entry: Entry, since: Stamp): Promise<boolean> {
    const proof = await this.fence.admit(entry.tags, Number(since), entry.deleteAt);
    if (proof === undefined) return false;
    await this.write(key, randomUUID(), proof, entry);
    return true;
  }

  async amend(key: string, entry: Entry, change: EntryChange): Promise<void> {
    const { payload = entry.payload, deleteAt = entry.deleteAt } = change;
    if (deleteAt > entry.deleteAt) await this.fence.keepUntil(entry.tags, deleteAt);
    const [token, proof] = await this.records.readOne(this.entryId(key));
    if (!token || !proof || token !== this.tokens.get(entry)) return;
    // The proof stays as it was, so this cannot undo an eviction.
    await this.write(key, token, proof, { ...entry, payload, deleteAt });
  }

  delete(key: string): Promise<void> {
    return this.records.erase(this.entryId(key));
  }

  evict(tags: readonly string[]): Promise<Stamp> {
    return this.fence.evict(tags);
  }

  /** Exact within this process. Two nodes that ask at the same moment may both succeed. */
  async lock(key: string, leaseTime: number): Promise<Lease | undefined> {
    const [id, token] = [this.records.idOf('lock', key), randomUUID()];
    const holder = async (): Promise<string | undefined> => {
      const [owner, until] = await this.records.readOne(id);
      return Number(until) > Date.now() ? owner : undefined;
    };
    const claim = (): Promise<void> => {
      const until = Date.now() + leaseTime;
      return this.records.write(id, [token, until], until);
    };
    const take = async (): Promise<boolean> => {
      if (await holder()) return false;
      await claim();
      return ((await holder()) ?? token) === token;
    };
    if (this.locking.find(id) || !(await this.locking.track(id, take()))) return undefined;
    return {
      renew: async () => ((await holder()) === token ? claim() : undefined),
      release: async () => ((await holder()) === token ? this.records.erase(id) : undefined),
    };
  }

  usage(): StoreUsage {
    return {};
  }

  /** The Cache is the user's, and the connection starts no timer. */
  close(): void {}

  private write(key: string, token: string, proof: string, entry: Entry): Promise<void> {
    const record = encodeRecord(entry).toString('base64');
    return this.records.write(this.entryId(key), [token, proof, record], entry.deleteAt);
  }

  private entryId(key: string): string {
    return this.records.idOf('entry', key);
  }
}
