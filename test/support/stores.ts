import { randomUUID } from 'node:crypto';
import type { CacheStore, Entry, StoreConnection } from 'nestjs-output-cache/testing';

export function entryOf(text: string, tags: string[] = [], lifetime = 600_000): Entry {
  const storedAt = Date.now();
  const deleteAt = storedAt + lifetime;
  return { payload: Buffer.from(text), tags, storedAt, staleAt: deleteAt, deleteAt };
}

export async function put(node: StoreConnection, key: string, entry = entryOf(key)) {
  expect(await node.set(key, entry, await node.now())).toBe(true);
}

export async function textAt(node: StoreConnection, key: string) {
  return (await node.get(key))?.payload.toString();
}

/** Call inside `describe`. Opens stores in a namespace of the test's own, and closes them. */
export function useConnections() {
  const opened: StoreConnection[] = [];
  const errors: unknown[] = [];
  let ownNamespace: string;
  beforeEach(() => {
    ownNamespace = randomUUID();
    errors.length = 0;
  });
  afterEach(async () => {
    for (const connection of opened.splice(0)) await connection.close();
  });
  function open<S extends CacheStore>(store: S, namespace = ownNamespace) {
    const connection = store.open({ namespace, onError: (error) => errors.push(error) });
    opened.push(connection);
    return connection as ReturnType<S['open']>;
  }
  return { open, errors };
}
