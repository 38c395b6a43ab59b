import assert from 'node:assert/strict';
import type { StoreConnection } from '../cache-store.js';
import { entryOf, found, put } from './contract-fixture.js';
import type { ContractCases } from './contract-fixture.js';
import { inTime, passed } from './contract-timing.js';

const change = (): { payload: Buffer; deleteAt: number } => ({
  payload: Buffer.from('amended'),
  deleteAt: Date.now() + 900_000,
});

/** Node `a` amends what it read before node `b` interfered. */
const amendAfter =
  (interfere: (node: StoreConnection) => unknown, expected?: string): ContractCases[string] =>
  async (fixture) => {
    await put(fixture.a, 'key', entryOf('first', ['tag']));
    const read = await found(fixture.a, 'key');
    await interfere(fixture.b);
    await fixture.a.amend('key', read, change());
    await fixture.expect('key', expected);
  };

export const amendCases: ContractCases = {
  async 'changes the payload and nothing else'(fixture) {
    const entry = entryOf('first', ['tag']);
    await put(fixture.a, 'key', entry);
    const before = await found(fixture.b, 'key');
    before.decoded = 'first';
    await fixture.b.amend('key', before, { payload: change().payload });
    await fixture.expect('key', 'amended');
    const after = await found(fixture.b, 'key');
    assert.deepEqual([after.storedAt, after.deleteAt], [entry.storedAt, entry.deleteAt]);
    assert.notEqual(after.decoded, 'first', 'the decoded form of the old payload was kept');
    assert.equal(before.payload.toString(), 'first');
  },

  async 'lengthens the life of an entry and its tags'(fixture) {
    await inTime(async (lifetime) => {
      const [key, entry] = [`key ${lifetime}`, entryOf('value', [`tag ${lifetime}`], lifetime)];
      await fixture.a.set(key, entry, await fixture.a.now());
      const read = await fixture.a.get(key);
      const { deleteAt } = change();
      if (read) await fixture.a.amend(key, read, { deleteAt });
      if (Date.now() >= entry.deleteAt) return false;
      await passed(entry.deleteAt);
      await fixture.expect(key, 'value');
      assert.equal((await found(fixture.b, key)).deleteAt, deleteAt);
      return true;
    });
  },

  async 'leaves an amended entry open to eviction'(fixture) {
    await amendAfter(() => undefined, 'amended')(fixture);
    await fixture.b.evict(['tag']);
    await fixture.expect('key', undefined);
  },

  'does not bring back a replaced entry': amendAfter(
    (node) => put(node, 'key', entryOf('second', ['tag'])),
    'second',
  ),
  'does not bring back a deleted entry': amendAfter((node) => node.delete('key')),
  'does not bring back an evicted entry': amendAfter((node) => node.evict(['tag'])),
};
