import { randomUUID } from 'node:crypto';
import type { Entry } from '../cache-store.js';
import { encodeRecord } from '../record.js';
import { ChangeBatch, asLifetime, lifetimeUntil } from './change-batch.js';
import type { RedisWrite } from './change-batch.js';
import type { Argument, Link } from './link.js';
import { SCRIPTS } from './lua/scripts.js';
import type { Script } from './lua/scripts.js';
import { nameOfTag } from './names.js';
import { createRead, resultOf } from './read-batch.js';
import type { Missed, Read, ReadReply, Versioned } from './read-batch.js';
import { SilenceGuard } from './silence-guard.js';

const MAX_READS = 128;
const MAX_EVICTED = 1000;
/** A miss asks one partition, and takes the others' stamps as they were up to this long ago. */
const STAMP_AGE = 1000;

const NODE = randomUUID().slice(-12);
let calls = 0;

/** A lock's token, or the seed of an epoch. */
export const uniqueText = (): string => `${NODE}-${(calls++).toString(36)}`;

export const epochOf = (stamp: string): string => stamp.slice(0, stamp.indexOf(':'));

/** `mirror` is for a layout that only other nodes use, and does nothing if none has. */
export type EvictionKind = 'evict' | 'replace' | 'mirror';

interface QueuedWrite extends RedisWrite {
  resolve(isStored: boolean): void;
  reject(error: unknown): void;
}

export interface PartitionContext {
  readonly link: Link;
  readonly channel: string;
  /** Redis does not let scripts see its replication id. */
  readonly onBlind: () => void;
}

/**
 * Entries that share a hash slot, with a clock, tag records and an eviction log of their own. So
 * each call is one atomic script on one server. A stamp here reads `epoch:time`.
 *
 * The writes of one turn of the event loop leave together as it ends, and then its reads. None joins
 * after that: a reply to an earlier question could predate an eviction that the reader has seen finish.
 */
export class Partition {
  /** The latest that Redis has told. */
  lastStamp = '';
  private lastStampAt = -Infinity;
  private renewal?: Promise<unknown>;
  private readonly guard = new SilenceGuard();
  private reads = new Map<string, Read>();
  private writes: QueuedWrite[] = [];
  private isFlushing = false;

  /** `checksLayout` is for the first partition of the default layout. */
  constructor(
    private readonly context: PartitionContext,
    private readonly clockKey: string,
    private readonly checksLayout = false,
  ) {}

  read(name: string, held: Versioned | undefined, leaseTime?: number): Promise<Versioned | Missed> {
    const earlier = this.reads.get(name);
    if (earlier)
      return earlier.result.then((found) => ('entry' in found ? found : { stamp: found.stamp }));
    const read = createRead(name, held, leaseTime);
    this.reads.set(name, read);
    this.flushSoon();
    return read.result;
  }

  write({ name, entry, since, token }: RedisWrite): Promise<boolean> {
    this.flushSoon();
    return new Promise((resolve, reject) =>
      this.writes.push({ name, entry, since, token, resolve, reject }),
    );
  }

  async now(): Promise<string> {
    return this.noteStamp(await this.run(SCRIPTS.now, ['', ':log'], [uniqueText()]));
  }

  get needsStamp(): boolean {
    return !this.lastStamp || performance.now() - this.lastStampAt > STAMP_AGE;
  }

  /** Callers share one call. While it lasts, an old stamp counts as recent, so that few wait. */
  renewStamp(): Promise<unknown> {
    this.lastStampAt = performance.now();
    return (this.renewal ??= this.now().finally(() => (this.renewal = undefined)));
  }

  async amend(name: string, amended: Entry, version: string): Promise<void> {
    const { tags, deleteAt } = amended;
    const keys = [
      '',
      ':index',
      `:entry:${name}`,
      ...tags.map((tag) => `:tag:${epochOf(version)}:${nameOfTag(tag)}`),
    ];
    const args = [
      name,
      encodeRecord(amended),
      lifetimeUntil(deleteAt),
      version,
      Math.ceil(deleteAt),
    ];
    await this.run(SCRIPTS.amend, keys, [uniqueText(), this.context.channel, ...args]);
  }

  async delete(name: string): Promise<void> {
    await this.run(
      SCRIPTS.delete,
      ['', ':log', ':index', `:entry:${name}`],
      [uniqueText(), this.context.channel, name],
    );
  }

  /** Says of each write whether it was stored. Nothing for a mirror that nobody uses. */
  async evict(
    kind: EvictionKind,
    tagNames: readonly string[],
    writes: readonly RedisWrite[] = [],
  ): Promise<boolean[] | undefined> {
    const [some, rest] = [tagNames.slice(0, MAX_EVICTED), tagNames.slice(MAX_EVICTED)];
    // The names of the tags' keys hold the epoch, so a call under an old one is made again.
    for (;;) {
      const epoch = epochOf(this.lastStamp);
      const batch = new ChangeBatch();
      for (const write of writes) batch.add(write, epoch);
      const keys = [
        ':log',
        ...(this.checksLayout ? [':layout'] : []),
        `:replaced:${epoch}`,
        ...some.map((name) => `:tag:${epoch}:${name}`),
      ];
      const [remark, results] = await this.change(batch, keys, [
        epoch,
        Date.now(),
        kind,
        some.join(' '),
      ]);
      if (remark === 'unused') return undefined;
      if (remark !== 'again') return rest.length > 0 ? this.evict(kind, rest) : results;
    }
  }

  async lock(name: string, leaseTime: number): Promise<string | undefined> {
    const token = uniqueText();
    return (await this.run(SCRIPTS.lock, [`:lock:${name}`], [token, asLifetime(leaseTime)])) ===
      null
      ? undefined
      : token;
  }

  async renew(name: string, token: string, leaseTime: number): Promise<void> {
    await this.run(SCRIPTS.renew, [`:lock:${name}`], [token, asLifetime(leaseTime)]);
  }

  /** Keys are named by what they have after the clock's name. */
  run(script: Script, suffixes: readonly string[], args: Argument[]): Promise<unknown> {
    const keys = suffixes.map((suffix) => this.clockKey + suffix);
    return this.guard.run(() => this.context.link.run(script, keys, args));
  }

  private flushSoon(): void {
    if (this.isFlushing) return;
    this.isFlushing = true;
    setImmediate(() => {
      const [reads, writes] = [[...this.reads.values()], this.writes];
      [this.reads, this.writes, this.isFlushing] = [new Map<string, Read>(), [], false];
      while (writes.length > 0) this.sendSome(writes);
      for (let at = 0; at < reads.length; at += MAX_READS)
        void this.sendReads(reads.slice(at, at + MAX_READS));
    });
  }

  private sendSome(queue: QueuedWrite[]): void {
    const batch = new ChangeBatch();
    let count = 0;
    for (const write of queue) {
      if (!batch.takes(write)) break;
      batch.add(write, epochOf(write.since));
      count++;
    }
    const sent = queue.splice(0, count);
    this.change(batch, [], ['', Date.now(), '', '']).then(
      ([, results]) => sent.forEach((write, index) => write.resolve(results[index]!)),
      (error) => sent.forEach((write) => write.reject(error)),
    );
  }

  private async change(
    batch: ChangeBatch,
    keys: string[],
    eviction: Argument[],
  ): Promise<[remark: string, results: boolean[]]> {
    const args = [uniqueText(), this.context.channel, ...eviction, ...batch.args];
    const [stamp, remark, ...results] = (await this.run(
      SCRIPTS.change,
      ['', ...keys, ...batch.keys],
      args,
    )) as unknown[];
    this.noteStamp(stamp);
    return [String(remark), results.map((result) => Number(result) === 1)];
  }

  private async sendReads(reads: Read[]): Promise<void> {
    try {
      while (reads.length > 0) {
        const token = uniqueText();
        const [keys, args]: [string[], Argument[]] = [[''], [token]];
        if (reads.some(({ leaseTime }) => leaseTime !== undefined)) keys.push(':log');
        for (const { name, held, leaseTime } of reads) {
          args.push(name, held?.version ?? '', leaseTime ?? '');
          if (leaseTime) keys.push(`:lock:${name}`);
        }
        const [reported, ...replies] = (await this.run(SCRIPTS.read, keys, args)) as [
          Buffer,
          ...unknown[],
        ];
        const stamp = this.noteStamp(reported);
        for (const [index, read] of reads.splice(0, replies.length).entries()) {
          const reply = replies[index];
          read.resolve(
            resultOf(
              Array.isArray(reply) ? (reply as ReadReply) : Number(reply),
              read.held,
              stamp,
              token,
            ),
          );
        }
      }
    } catch (error) {
      for (const read of reads) read.reject(error);
    }
  }

  private noteStamp(reported: unknown): string {
    const text = String(reported);
    if (text.startsWith('!')) this.context.onBlind();
    this.lastStampAt = performance.now();
    return (this.lastStamp = text.replace('!', ''));
  }
}
