import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import type { CacheStore, Entry, StoreConnection } from '../cache-store.js';
import type { StoreContractOptions } from './contract-options.js';
import { eventually } from './contract-timing.js';

export type ContractCases = Record<string, (fixture: ContractFixture) => Promise<void>>;

const LONG = 'k'.repeat(1000);

/** Texts that a collation, a pattern, a length limit or an encoding would confuse. */
export const ODD_TEXTS = [
  ...['name', 'Name', 'name ', ' name', 'n%', 'n*', 'n_me', '{name}', '{}', 'a:b', 'a,b', '\\'],
  ...["'; drop table x; --", '"', 'a\0b', 'a\0c', 'a\r\nb', '__proto__', '\u00e9', 'e\u0301'],
  ...['😀', '😁', '\ud800', '\ud801', '\ufffd', `${LONG}a`, `${LONG}b`],
];

export function entryOf(text: string, tags: readonly string[] = [], lifetime = 600_000): Entry {
  const storedAt = Date.now();
  const deleteAt = storedAt + lifetime;
  return { payload: Buffer.from(text), tags, storedAt, staleAt: deleteAt, deleteAt };
}

/** Stores an entry with nothing in its way, and fails the test if it is refused. */
export async function put(node: StoreConnection, key: string, entry: Entry): Promise<void> {
  assert.equal(await node.set(key, entry, await node.now()), true, 'the entry was refused');
}

export async function textAt(node: StoreConnection, key: string): Promise<string | undefined> {
  return (await node.get(key))?.payload.toString();
}

export async function found(node: StoreConnection, key: string): Promise<Entry> {
  const entry = await node.get(key);
  assert.ok(entry, 'the entry is missing');
  return entry;
}

/** Two nodes in a namespace that no other test uses. */
export class ContractFixture {
  readonly a: StoreConnection;
  /** The same connection as `a` if the store is not shared. */
  readonly b: StoreConnection;
  private readonly namespace = `contract-${randomUUID()}`;
  private readonly connections = new Set<StoreConnection>();

  constructor(
    private readonly store: CacheStore,
    readonly options: StoreContractOptions,
  ) {
    this.a = this.open();
    this.b = options.shared === false ? this.a : this.open();
  }

  open(namespaceSuffix = ''): StoreConnection {
    const namespace = this.namespace + namespaceSuffix;
    const connection = this.store.open({ namespace, onError: () => undefined });
    this.connections.add(connection);
    return connection;
  }

  /** Node `a` after a restart. A store that is not shared has no restart to survive. */
  async restartA(): Promise<StoreConnection> {
    if (this.a === this.b) return this.a;
    this.connections.delete(this.a);
    await this.a.close();
    return this.open();
  }

  /** Both nodes read this text, or nothing: at once, or in the end if consistency is eventual. */
  async expect(key: string, text: string | undefined): Promise<void> {
    for (const node of [this.a, this.b]) {
      if (this.options.consistency === 'eventual') {
        await eventually(async () => (await textAt(node, key)) === text);
      } else assert.equal(await textAt(node, key), text);
    }
  }

  async close(): Promise<void> {
    for (const connection of this.connections) await connection.close();
  }
}
