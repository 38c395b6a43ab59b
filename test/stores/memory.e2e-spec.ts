import fc from 'fast-check';
import { describeStoreContract } from 'nestjs-output-cache/testing';
import { memoryStore } from '../../libs/stores/index.js';
import type { MemoryConnection, MemoryEntryOptions } from '../../libs/stores/index.js';
import { entryOf, useConnections } from '../support/stores.js';
import { until, useClock } from '../support/timing.js';

describeStoreContract('memoryStore', () => memoryStore());

describe('memoryStore', () => {
  const { open, errors } = useConnections();
  const advance = useClock();
  const LARGE = 'x'.repeat(30_000);
  /** Has room for three large entries. */
  const openSmall = () => open(memoryStore({ sizeLimit: 100_000 }));
  const setLarge = (node: MemoryConnection, key: string, options?: MemoryEntryOptions) =>
    node.set(key, entryOf(LARGE, [key]), node.now(), options);
  const present = (node: MemoryConnection, keys: string) =>
    [...keys].filter((key) => node.get(key)).join('');

  it('names a bad option', () => {
    expect(() => memoryStore({ sizeLimit: 'big' })).toThrow(/memoryStore: "sizeLimit".*'big'/);
  });

  it('gives the same object on every hit, in a buffer of its own', () => {
    const node = openSmall();
    node.set('key', entryOf('pooled'), node.now());
    expect(node.get('key')).toBe(node.get('key'));
    expect(node.get('key')!.payload.buffer.byteLength).toBe('pooled'.length);
  });

  it('drops the least recently used', () => {
    const node = openSmall();
    for (const key of 'abc') setLarge(node, key);
    node.get('a');
    setLarge(node, 'd');
    expect(present(node, 'abcd')).toBe('acd');
  });

  it('drops lower priorities first, and never a higher one for a lower', () => {
    const node = openSmall();
    setLarge(node, 'a', { priority: 'high' });
    setLarge(node, 'b');
    setLarge(node, 'c', { priority: 'low' });
    setLarge(node, 'd');
    expect(setLarge(node, 'e', { priority: 'low' })).toBe(false);
    expect(present(node, 'abcde')).toBe('abd');
  });

  it('keeps the present entry when a new one or a change does not fit', () => {
    const node = openSmall();
    setLarge(node, 'a');
    const huge = entryOf(LARGE.repeat(4));
    expect(node.set('a', huge, node.now())).toBe(false);
    node.amend('a', node.get('a')!, { payload: huge.payload });
    expect(node.get('a')!.payload).toHaveLength(LARGE.length);
  });

  it('counts an amended payload toward the limit', () => {
    const node = openSmall();
    for (const key of 'abc') setLarge(node, key);
    node.amend('a', node.get('a')!, { payload: Buffer.from(LARGE.repeat(2)) });
    expect(present(node, 'abc')).toBe('ac');
  });

  it('refuses work older than the evictions that it remembers', () => {
    const node = openSmall();
    const since = node.now();
    node.evict(['tag']);
    for (let index = 0; index < 1000; index++) node.evict([`other ${index}`]);
    expect(node.set('key', entryOf('old', ['tag']), since)).toBe(false);
    expect(node.set('key', entryOf('new', ['tag']), node.now())).toBe(true);
  });

  it('fences a tag too long to remember', () => {
    const node = openSmall();
    const since = node.now();
    node.evict([LARGE]);
    expect(node.set('key', entryOf('old', [LARGE]), since)).toBe(false);
  });

  it('frees what expired or was evicted, with nobody reading it', async () => {
    const node = open(memoryStore());
    for (let index = 0; index < 3000; index++) {
      const entry = index % 2 ? entryOf('', [`${index}`], 5000) : entryOf('', ['shared'], 1e9);
      node.set(`${index}`, entry, node.now());
    }
    node.evict(['shared']);
    node.lock('abandoned', 5000);
    advance(3600);
    await until(() => node.usage().bytes === 0);
    expect(node.usage().entries).toBe(0);
  });

  it('shares a namespace until its last connection closes', () => {
    const store = memoryStore();
    const [first, second] = [open(store), open(store)];
    const since = first.now();
    setLarge(first, 'a');
    first.close();
    first.close();
    const third = open(store);
    expect(present(third, 'a')).toBe('a');
    second.close();
    third.close();
    const reopened = open(store);
    expect(present(reopened, 'a')).toBe('');
    expect(reopened.set('a', entryOf('old', ['tag']), since)).toBe(false);
  });

  it('stays within its limit and serves nothing evicted, whatever the order of calls', () => {
    const actions = fc.constantFrom('begin', 'set', 'evict', 'delete', 'lock');
    const steps = fc.array(fc.tuple(actions, fc.nat(9), fc.nat(9), fc.nat(3000)), { size: '+2' });
    const property = fc.property(steps, (calls) => {
      const node = open(memoryStore({ sizeLimit: 10_000 }));
      const evictedAt = new Map<string, number>();
      let work = { since: node.now(), step: -1 };
      calls.forEach(([action, key, tag, size], step) => {
        const entry = entryOf(`${work.step}`.padEnd(size), [`${tag}`]);
        if (action === 'begin') work = { since: node.now(), step };
        if (action === 'set') node.set(`${key}`, entry, work.since);
        if (action === 'delete') node.delete(`${key}`);
        if (action === 'lock') node.lock(`${key}`, 60_000);
        if (action === 'evict') {
          node.evict(entry.tags);
          evictedAt.set(`${tag}`, step);
        }
        const read = node.get(`${size % 10}`);
        const evicted = read && evictedAt.get(read.tags[0]!);
        if (evicted !== undefined) expect(Number(read!.payload)).toBeGreaterThan(evicted);
        expect(node.usage().bytes).toBeLessThanOrEqual(10_000);
      });
    });
    fc.assert(property, { seed: 1, numRuns: 40 });
  });

  describe('onEvicted', () => {
    it.each<[string, (node: MemoryConnection) => unknown]>([
      ['expired', () => advance(3600)],
      ['capacity', (node) => [...'bcd'].map((key) => setLarge(node, key))],
      ['replaced', (node) => setLarge(node, 'a')],
      ['deleted', (node) => node.delete('a')],
      ['evicted', (node) => node.evict(['a'])],
    ])('reports %s once, unprompted and after an amendment', async (reason, cause) => {
      const node = openSmall();
      const reasons: string[] = [];
      setLarge(node, 'a', { onEvicted: (each) => reasons.push(each) });
      node.amend('a', node.get('a')!, { payload: Buffer.from(LARGE) });
      cause(node);
      await until(() => reasons.length);
      node.evict(['a']);
      node.delete('a');
      await Promise.resolve();
      expect(reasons).toEqual([reason]);
    });

    it('may use the store, and throw', async () => {
      const node = openSmall();
      const onEvicted = () => {
        setLarge(node, 'a');
        throw new Error('from the callback');
      };
      setLarge(node, 'a', { onEvicted });
      node.evict(['a']);
      await until(() => errors.length);
      expect(errors).toEqual([new Error('from the callback')]);
      expect(present(node, 'a')).toBe('a');
    });
  });
});
