import { MAX_DURATION } from '../../options/index.js';
import type { Entry } from '../cache-store.js';
import { encodeRecord } from '../record.js';
import type { Argument } from './link.js';
import { nameOfTag } from './names.js';

/** One script holds up the server for a few milliseconds at most. */
const MAX_WRITES = 128;
const MAX_TAGS_IN_SCRIPT = 1500;
const MAX_BYTES = 2 ** 20;

/** A record to store, a lock to release, or both. */
export interface RedisWrite {
  readonly name: string;
  readonly entry?: Entry;
  /** The partition's stamp. For a replacement: the name of the tag that it evicts. */
  readonly since: string;
  readonly token?: string;
}

/** The keys and arguments of some writes, for the `change` script. */
export class ChangeBatch {
  readonly args: Argument[] = [];
  private readonly suffixes = new Set<string>();
  private readonly names = new Set<string>();
  private readonly tagNames = new Map<string, string>();
  private tags = 0;
  private bytes = 0;

  /** The script orders its writes by lifetime, so two of one name cannot share it. */
  takes({ name, entry }: RedisWrite): boolean {
    const fits =
      this.tags + (entry?.tags.length ?? 0) <= MAX_TAGS_IN_SCRIPT && this.bytes < MAX_BYTES;
    return (
      this.args.length === 0 || (fits && this.args.length < 6 * MAX_WRITES && !this.names.has(name))
    );
  }

  add({ name, entry, since, token }: RedisWrite, epoch: string): void {
    this.names.add(name);
    if (token) this.suffixes.add(`:lock:${name}`);
    if (!entry) return void this.args.push(name, '', '', '', '', token ?? '');
    const tags = entry.tags.map((tag) => this.tagNames.get(tag) ?? this.declare(tag, epoch));
    const record = encodeRecord(entry);
    this.suffixes.add(`:entry:${name}`);
    this.tags += tags.length;
    this.bytes += record.length;
    this.args.push(name, record, lifetimeUntil(entry.deleteAt), tags.join(' '), since, token ?? '');
  }

  /** What the keys that may be written have after the clock's name. */
  get keys(): string[] {
    return this.bytes > 0 ? [':index', ':kept', ...this.suffixes] : [...this.suffixes];
  }

  private declare(tag: string, epoch: string): string {
    const name = nameOfTag(tag);
    this.tagNames.set(tag, name);
    this.suffixes.add(`:tag:${epoch}:${name}`);
    return name;
  }
}

/** It is relative, so Redis's clock need not agree with this machine's. */
export const lifetimeUntil = (deleteAt: number): number => asLifetime(deleteAt - Date.now());

export const asLifetime = (milliseconds: number): number =>
  milliseconds > 1 ? Math.ceil(Math.min(milliseconds, MAX_DURATION)) : 1;
