import { digest } from '../digest.js';

/** The part of Keyv that the store uses. It fits whichever copy of Keyv the application has. */
export interface KeyvLike {
  getMany(keys: string[]): Promise<unknown[]>;
  set(key: string, value: string, ttl?: number): Promise<boolean>;
}

type Kind = 'entry' | 'tag' | 'evicted' | 'clock' | 'lock';

/** Memcached reads a TTL of over 30 days as a date. */
const MEMCACHED_LONGEST_TTL = 29 * 24 * 3_600_000;

/** How long the blank that stands for a deleted record stays. */
const BLANK_LIFETIME = 1000;

/** Records as plain text, which every Keyv serializer keeps, with failures made visible. */
export class KeyvRecords {
  constructor(
    private readonly keyv: KeyvLike,
    private readonly namespace: string,
  ) {}

  private get isMemcached(): boolean {
    return /memcache/i.test((this.keyv as { store?: object }).store?.constructor.name ?? '');
  }

  idOf(kind: Kind, name = ''): string {
    return `output-cache:1:${kind}:${digest(JSON.stringify([this.namespace, name]))}`;
  }

  /** The fields of each record; none for one that is missing. */
  async read(ids: string[]): Promise<string[][]> {
    const values = ids.length > 0 ? await this.keyv.getMany(ids) : [];
    return ids.map((_, index) => {
      const value = values[index];
      return typeof value === 'string' && value !== '' ? value.split(' ') : [];
    });
  }

  async readOne(id: string): Promise<string[]> {
    return (await this.read([id]))[0] ?? [];
  }

  /** With no `until`, the record stays. */
  async write(id: string, fields: readonly (string | number)[], until?: number): Promise<void> {
    const wanted = until === undefined ? 0 : Math.max(1, Math.ceil(until - Date.now()));
    // Each record holds its own end, and Memcached frees what is least used.
    const ttl = wanted > MEMCACHED_LONGEST_TTL && this.isMemcached ? 0 : wanted;
    if ((await this.keyv.set(id, fields.join(' '), ttl)) !== false) return;
    throw new Error('The Keyv store refused a write. Its "error" event has the cause.');
  }

  /** Keyv's `delete` answers `false` both when it fails and when there was nothing to delete. */
  erase(id: string): Promise<void> {
    return this.write(id, [], Date.now() + BLANK_LIFETIME);
  }
}
