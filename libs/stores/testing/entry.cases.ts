import assert from 'node:assert/strict';
import { ODD_TEXTS, entryOf, found, put, textAt } from './contract-fixture.js';
import type { ContractCases } from './contract-fixture.js';
import { inTime, passed } from './contract-timing.js';

export const entryCases: ContractCases = {
  async 'returns nothing for an unknown key'(fixture) {
    await fixture.expect('unknown', undefined);
  },

  async 'returns the bytes, tags and times that another node stored'({ a, b }) {
    const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    for (const payload of [everyByte, Buffer.alloc(0), Buffer.alloc(300_000, everyByte)]) {
      const base = entryOf('', ['one', 'two']);
      const entry = { ...base, payload, staleAt: base.storedAt + 1000 };
      await put(a, `key ${payload.length}`, entry);
      const read = await found(b, `key ${payload.length}`);
      assert.ok(payload.equals(read.payload), 'the payload changed');
      assert.deepEqual([...read.tags].sort(), entry.tags);
      for (const time of ['storedAt', 'staleAt', 'deleteAt'] as const) {
        assert.equal(read[time], entry[time], time);
      }
    }
  },

  async 'accepts a repeated tag and a fraction of a millisecond'(fixture) {
    await put(fixture.a, 'key', entryOf('value', ['tag', 'tag'], 600_000.5));
    await fixture.expect('key', 'value');
    await fixture.b.evict(['tag', 'tag']);
    await fixture.expect('key', undefined);
  },

  async 'replaces an entry'(fixture) {
    await put(fixture.a, 'key', entryOf('first'));
    await fixture.expect('key', 'first');
    await put(fixture.b, 'key', entryOf('second'));
    await fixture.expect('key', 'second');
  },

  async 'deletes one entry, and ignores an unknown key'(fixture) {
    for (const key of ['gone', 'kept']) await put(fixture.a, key, entryOf(key, ['tag']));
    await fixture.expect('gone', 'gone');
    await fixture.b.delete('gone');
    await fixture.b.delete('unknown');
    await fixture.expect('gone', undefined);
    await fixture.expect('kept', 'kept');
  },

  async 'keeps all of many entries stored at once under a new tag'({ a, b }) {
    const keys = Array.from({ length: 20 }, (_, index) => `key ${index}`);
    await Promise.all(keys.map((key) => put(a, key, entryOf(key, ['all', key]))));
    assert.deepEqual(await Promise.all(keys.map((key) => textAt(b, key))), keys);
  },

  async 'returns a stale entry'(fixture) {
    await put(fixture.a, 'key', { ...entryOf('stale'), staleAt: Date.now() - 1 });
    await fixture.expect('key', 'stale');
  },

  async 'returns nothing from deleteAt on, while a longer entry with its tag stays'(fixture) {
    await put(fixture.a, 'long', entryOf('long', ['tag']));
    const short = entryOf('short', ['tag'], 60);
    await fixture.a.set('short', short, await fixture.a.now());
    await fixture.b.get('short');
    await passed(short.deleteAt);
    assert.equal(await textAt(fixture.a, 'short'), undefined);
    assert.equal(await textAt(fixture.b, 'short'), undefined);
    await fixture.expect('long', 'long');
  },

  async 'keeps an entry past the end of the first entry with its tag'(fixture) {
    await inTime(async (lifetime) => {
      const [key, short] = [`long ${lifetime}`, entryOf('short', [`tag ${lifetime}`], lifetime)];
      await fixture.a.set('short', short, await fixture.a.now());
      await put(fixture.b, key, entryOf('long', short.tags));
      if (Date.now() >= short.deleteAt) return false;
      await passed(short.deleteAt);
      await fixture.expect(key, 'long');
      return true;
    });
  },

  async 'never returns an entry that was stored too late'(fixture) {
    await fixture.a.set('key', entryOf('late', ['tag'], -1000), await fixture.a.now());
    await fixture.expect('key', undefined);
  },

  async 'tells odd keys apart'({ a, b }) {
    for (const [index, key] of ODD_TEXTS.entries()) await put(a, key, entryOf(String(index)));
    for (const [index, key] of ODD_TEXTS.entries()) {
      assert.equal(await textAt(b, key), String(index), JSON.stringify(key));
    }
  },

  async 'shares no entry, tag or lock between namespaces'(fixture) {
    const nodes = ['', ':x', 'x', 'X', '*'].map((suffix) => fixture.open(`-${suffix}`));
    for (const [index, node] of nodes.entries()) {
      for (const key of ['key', 'x:key']) {
        assert.equal(await textAt(node, key), undefined);
        await put(node, key, entryOf(String(index), ['tag']));
        assert.ok(await node.lock(key, 60_000), 'the lock is held in another namespace');
      }
    }
    for (const [index, node] of nodes.entries()) {
      assert.equal(await textAt(node, 'key'), String(index));
      await node.evict(['tag']);
    }
  },

  async 'reports its usage in counts, or not at all'({ a }) {
    await put(a, 'key', entryOf('value'));
    const { entries = 0, bytes = 0 } = await a.usage();
    for (const figure of [entries, bytes]) assert.ok(Number.isInteger(figure) && figure >= 0);
  },
};
