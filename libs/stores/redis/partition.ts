import { randomUUID } from 'node:crypto';
import { MAX_DURATION } from '../../options/index.js';
import type { Entry, Lease } from '../cache-store.js';
import { encodeRecord } from '../record.js';
import type { Argument, Link } from './link.js';
import { nameOfTag } from './names.js';
import { ReadBatch } from './read-batch.js';
import type { ReadReply, Versioned } from './read-batch.js';
import { SCRIPTS } from './scripts.js';
import type { Script } from './scripts.js';
import { SilenceGuard } from './silence-guard.js';

/**
 * Entries that share a hash slot, with a clock, tag records and an eviction log of their own. So
 * each call is one atomic script on one server. A stamp here reads `epoch:time`.
 */
export class Partition {
  private readonly guard = new SilenceGuard();
  private batch: ReadBatch | undefined;

  constructor(
    private readonly link: Link,
    private readonly clockKey: string,
    private readonly channel: string,
  ) {}

  read(name: string, held: Versioned | undefined): Promise<Versioned | undefined> {
    if (!this.batch?.isOpen) {
      this.batch = new ReadBatch((args) => {
        // A batch that stayed here would keep its records in memory.
        if (!this.batch?.isOpen) this.batch = undefined;
        return this.run(SCRIPTS.read, args) as Promise<ReadReply[]>;
      });
    }
    return this.batch.add(name, held);
  }

  async now(): Promise<string> {
    return String(await this.run(SCRIPTS.now, []));
  }

  async set(name: string, entry: Entry, since: string): Promise<boolean> {
    const tags = entry.tags.map(nameOfTag).join(' ');
    return (await this.change(SCRIPTS.set, name, ...storedForm(entry), tags, since)) !== null;
  }

  async amend(name: string, amended: Entry, version: string): Promise<void> {
    await this.change(SCRIPTS.amend, name, ...storedForm(amended), version);
  }

  async delete(name: string): Promise<void> {
    await this.change(SCRIPTS.delete, name);
  }

  async evict(tagNames: readonly string[]): Promise<string> {
    return String(await this.change(SCRIPTS.evict, tagNames.join(' ')));
  }

  async lock(name: string, leaseTime: number): Promise<Lease | undefined> {
    const args = [randomUUID(), asLifetime(leaseTime)];
    const run = (script: Script): Promise<unknown> =>
      this.run(script, args, `${this.clockKey}:lock:${name}`);
    if ((await run(SCRIPTS.lock)) === null) return undefined;
    return {
      renew: async () => void (await run(SCRIPTS.renew)),
      release: async () => void (await run(SCRIPTS.release)),
    };
  }

  private change(script: Script, ...args: Argument[]): Promise<unknown> {
    return this.run(script, [this.channel, ...args]);
  }

  private run(script: Script, args: Argument[], key = this.clockKey): Promise<unknown> {
    return this.guard.run(() => this.link.run(script, key, args));
  }
}

// The lifetime is relative, so Redis's clock need not agree with this machine's.
function storedForm(entry: Entry): [record: Buffer, lifetime: number] {
  return [encodeRecord(entry), asLifetime(entry.deleteAt - Date.now())];
}

function asLifetime(milliseconds: number): number {
  return milliseconds > 1 ? Math.ceil(Math.min(milliseconds, MAX_DURATION)) : 1;
}
