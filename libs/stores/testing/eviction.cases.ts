import assert from 'node:assert/strict';
import { ODD_TEXTS, entryOf, put, textAt } from './contract-fixture.js';
import type { ContractCases } from './contract-fixture.js';

export const evictionCases: ContractCases = {
  async 'evicts the entries with any of the tags, and no other'(fixture) {
    const tagsOf = { x: ['x'], xz: ['z', 'x'], y: ['y'], z: ['z'], none: [] };
    for (const [key, tags] of Object.entries(tagsOf)) {
      await put(fixture.a, key, entryOf(key, tags));
      await fixture.expect(key, key);
    }
    await fixture.b.evict(['x', 'y', 'unknown', 'none']);
    await fixture.b.evict([]);
    for (const key of ['x', 'xz', 'y']) await fixture.expect(key, undefined);
    for (const key of ['z', 'none']) await fixture.expect(key, key);
  },

  async 'follows the tags of the entry that replaced another'(fixture) {
    await put(fixture.a, 'key', entryOf('first', ['old', 'both']));
    await put(fixture.a, 'key', entryOf('second', ['both']));
    await fixture.b.evict(['old']);
    await fixture.expect('key', 'second');
    await fixture.b.evict(['both']);
    await fixture.expect('key', undefined);
  },

  async 'refuses work that began before the eviction of a tag never seen before'(fixture) {
    const since = await fixture.a.now();
    await fixture.b.evict(['tag']);
    for (const attempt of ['first', 'second']) {
      assert.equal(await fixture.a.set('key', entryOf(attempt, ['other', 'tag']), since), false);
    }
    await fixture.expect('key', undefined);
  },

  async 'leaves the present entry alone when it refuses'(fixture) {
    const since = await fixture.a.now();
    await fixture.b.evict(['tag']);
    await put(fixture.b, 'key', entryOf('new', ['tag']));
    assert.equal(await fixture.a.set('key', entryOf('old', ['tag']), since), false);
    await fixture.expect('key', 'new');
  },

  async 'accepts work that overlapped the eviction of another tag'(fixture) {
    await put(fixture.a, 'earlier', entryOf('earlier', ['tag']));
    const since = await fixture.a.now();
    await fixture.b.evict(['other']);
    assert.equal(await fixture.a.set('key', entryOf('value', ['tag']), since), true);
    await fixture.expect('key', 'value');
  },

  async 'accepts the stamp that an eviction returns, until the next eviction'(fixture) {
    const since = await fixture.a.evict(['tag']);
    assert.equal(await fixture.a.set('key', entryOf('value', ['tag', 'new']), since), true);
    await fixture.expect('key', 'value');
    await fixture.b.evict(['tag']);
    assert.equal(await fixture.a.set('key', entryOf('value', ['tag']), since), false);
    await fixture.expect('key', undefined);
  },

  async 'does not revive an entry when its tag is used again'(fixture) {
    await put(fixture.a, 'old', entryOf('old', ['tag']));
    await fixture.b.evict(['tag']);
    await put(fixture.b, 'new', entryOf('new', ['tag']));
    await fixture.expect('old', undefined);
    await fixture.expect('new', 'new');
  },

  async 'keeps an eviction across a restart'(fixture) {
    await put(fixture.a, 'key', entryOf('value', ['tag']));
    await fixture.b.evict(['tag']);
    assert.equal(await textAt(await fixture.restartA(), 'key'), undefined);
  },

  async 'lets the eviction win every race with a write'(fixture) {
    const { a, b } = fixture;
    for (let round = 0; round < 20; round++) {
      // Each tag races twice: once unknown to the store, once known.
      const entry = entryOf('old', [`tag ${round >> 1}`]);
      const since = await a.now();
      const evict = async (): Promise<void> => {
        for (let delay = 0; delay < round % 5; delay++) await b.now();
        await b.evict(entry.tags);
      };
      await Promise.all([a.set('one', entry, since), evict(), b.set('two', entry, since)]);
      await fixture.expect('one', undefined);
      await fixture.expect('two', undefined);
    }
  },

  async 'takes overlapping evictions from both nodes at once'(fixture) {
    const tags = ['p', 'q', 'r', 's'];
    for (const tag of tags) await put(fixture.a, tag, entryOf(tag, [tag]));
    const evictions = [...tags, ...tags].flatMap((tag) => [
      fixture.a.evict([tag, ...tags]),
      fixture.b.evict([...tags].reverse()),
    ]);
    await Promise.all(evictions.map(async (eviction) => eviction));
    for (const tag of tags) await fixture.expect(tag, undefined);
  },

  async 'handles hundreds of tags in one call'(fixture) {
    const tags = Array.from({ length: 600 }, (_, index) => `tag ${index}`);
    await put(fixture.a, 'many', entryOf('many', tags));
    await put(fixture.a, 'last', entryOf('last', tags.slice(-1)));
    await fixture.expect('many', 'many');
    await fixture.b.evict(tags);
    await fixture.expect('many', undefined);
    await fixture.expect('last', undefined);
  },

  async 'tells odd tags apart'(fixture) {
    for (const [index, tag] of ODD_TEXTS.entries()) {
      await put(fixture.a, String(index), entryOf('value', [tag]));
    }
    for (const [index, tag] of ODD_TEXTS.entries()) {
      assert.deepEqual([...((await fixture.a.get(String(index)))?.tags ?? [])], [tag]);
      await fixture.a.evict([tag]);
      await fixture.expect(String(index), undefined);
    }
  },
};
