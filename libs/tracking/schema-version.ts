import { randomUUID } from 'node:crypto';
import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import { EVERYTHING_TAG, UNAVAILABLE, internalTag } from '../engine/index.js';
import type { GuardedStore } from '../engine/index.js';

const KEY = 'tracking:schema';
const LIFETIME = 365 * 24 * 3_600_000;

/** Evicted when a schema has changed. */
export const SCHEMA_TAG = internalTag('schema');

/** A random text in the store, which a change of schema removes. So every node learns of one. */
export class SchemaVersion {
  /** The last one seen. Only nodes that share the store have it. */
  known?: string;
  private creating?: Promise<void>;

  constructor(
    private readonly store: GuardedStore,
    private readonly onChange: () => void,
  ) {}

  /** Says whether the schema may have changed since the last check. */
  check(): Awaitable<boolean> {
    const before = this.known;
    return andThen(
      this.store.attempt((connection) => connection.get(KEY)),
      (found) => {
        if (found === UNAVAILABLE) return false;
        if (!found)
          return (this.creating ??= this.create().finally(() => (this.creating = undefined))).then(
            () => true,
          );
        const version = (found.decoded ??= found.payload.toString()) as string;
        this.learn(version);
        return version !== before;
      },
    );
  }

  private learn(version: string): void {
    if (version !== this.known) this.onChange();
    this.known = version;
  }

  private async create(): Promise<void> {
    const since = await this.store.now();
    const [version, storedAt] = [randomUUID(), Date.now()];
    const deleteAt = storedAt + LIFETIME;
    const entry = {
      payload: Buffer.from(version),
      tags: [EVERYTHING_TAG, SCHEMA_TAG],
      storedAt,
      staleAt: deleteAt,
      deleteAt,
    };
    if (since !== UNAVAILABLE)
      await this.store.attempt((connection) => connection.set(KEY, entry, since));
    this.learn(version);
  }
}
