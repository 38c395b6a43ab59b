import { setImmediate as nextTurn } from 'node:timers/promises';
import { createCache } from 'cache-manager';
import fc from 'fast-check';
import { Keyv } from 'keyv';
import { describeStoreContract } from 'nestjs-output-cache/testing';
import { cacheManagerStore } from 'nestjs-output-cache';
import { entryOf, put, textAt } from '../../libs/stores/testing/contract-fixture.js';
import { useClock } from '../support/timing.js';

const advance = useClock();

/** A Keyv adapter like one for a server: every call takes turns of the event loop, and can fail. */
class RemoteAdapter {
  readonly opts = {};
  readonly records = new Map<string, string>();
  readonly lifetimes = new Map<string, number | undefined>();
  down = false;

  constructor(private readonly turns = () => 1) {}

  get = (key: string) => this.call(() => this.records.get(key));
  delete = (key: string) => this.call(() => this.records.delete(key));
  clear = () => this.call(() => this.records.clear());
  set = (key: string, value: string, ttl?: number) =>
    this.call(() => {
      this.records.set(key, value);
      this.lifetimes.set(key, ttl);
    });

  lose(kind: string) {
    for (const key of this.records.keys()) if (key.includes(`:${kind}:`)) this.records.delete(key);
  }

  private async call<T>(action: () => T) {
    for (let turns = this.turns(); turns > 0; turns--) await nextTurn();
    if (this.down) throw new Error('connection refused');
    return action();
  }
}

const storeOn = (adapter: RemoteAdapter, ...front: Keyv[]) =>
  cacheManagerStore(createCache({ stores: [...front, new Keyv({ store: adapter, ttl: 5 })] }), {
    timeout: '20s',
  });

const nodeOn = (adapter: RemoteAdapter, ...front: Keyv[]) =>
  storeOn(adapter, ...front).open({ namespace: 'test', onError: () => undefined });

describeStoreContract(
  'cacheManagerStore in memory',
  () => cacheManagerStore(createCache(), { timeout: '20s' }),
  { atomicLocks: false },
);
describeStoreContract('cacheManagerStore, remote', () => storeOn(new RemoteAdapter()), {
  atomicLocks: false,
});

describe('cacheManagerStore', () => {
  it("sees another node's eviction through a tier in memory", async () => {
    const adapter = new RemoteAdapter();
    const [a, b] = [nodeOn(adapter, new Keyv()), nodeOn(adapter, new Keyv())];
    await put(a, 'key', entryOf('value', ['tag']));
    expect(await textAt(a, 'key')).toBe('value');
    await b.evict(['tag']);
    expect(await textAt(a, 'key')).toBeUndefined();
  });

  it.each(
    [['tag'], ['evicted'], ['clock'], ['tag', 'evicted'], ['tag', 'evicted', 'clock']].map(
      (kinds) => ({ kinds }),
    ),
  )('revives nothing when the store loses $kinds', async ({ kinds }) => {
    const adapter = new RemoteAdapter();
    const node = nodeOn(adapter);
    await put(node, 'old', entryOf('old', ['tag']));
    const since = await node.now();
    await node.evict(['tag']);
    for (const kind of kinds) adapter.lose(kind);
    expect(await node.set('late', entryOf('late', ['tag']), since)).toBe(false);
    await put(node, 'new', entryOf('new', ['tag']));
    expect(await textAt(node, 'old')).toBeUndefined();
    expect(await textAt(node, 'new')).toBe('new');
  });

  it('lets an eviction win, also after its mark expires, however the calls interleave', async () => {
    const delays = fc.array(fc.nat(12), { minLength: 40, maxLength: 40 });
    const property = fc.asyncProperty(delays, fc.boolean(), async (turns, isKnown) => {
      let call = 0;
      const adapter = new RemoteAdapter(() => turns[call++ % turns.length]!);
      const [a, b, c] = [nodeOn(adapter), nodeOn(adapter), nodeOn(adapter)];
      if (isKnown) await put(a, 'key', entryOf('old', ['tag']));
      const since = await a.now();
      const entry = entryOf('old', ['tag'], 7_200_000);
      await Promise.all([a.set('key', entry, since), b.evict(['tag']), c.set('key', entry, since)]);
      expect(await textAt(b, 'key')).toBeUndefined();
      advance(1200);
      expect(await textAt(b, 'key')).toBeUndefined();
    });
    await fc.assert(property, { seed: 4, numRuns: 200 });
  });

  it('rejects an eviction that Keyv could not write', async () => {
    const adapter = new RemoteAdapter();
    const node = nodeOn(adapter);
    adapter.down = true;
    await expect(node.evict(['tag'])).rejects.toThrow('refused a write');
  });

  it('gives every record but the clock a lifetime', async () => {
    const adapter = new RemoteAdapter();
    const node = nodeOn(adapter);
    await put(node, 'key', entryOf('value', ['tag']));
    await node.evict(['other']);
    await node.lock('key', 1000);
    const lasting = [...adapter.lifetimes].filter(([, ttl]) => !ttl).map(([key]) => key);
    expect(lasting).toEqual([expect.stringContaining(':clock:')]);
  });

  it.each(['junk', 'a b c', 42, { some: 'object' }])('treats %p as a miss', async (junk) => {
    const adapter = new RemoteAdapter();
    const node = nodeOn(adapter);
    await put(node, 'key', entryOf('value', ['tag']));
    for (const key of adapter.records.keys())
      adapter.records.set(key, JSON.stringify({ value: junk }));
    expect(await node.get('key')).toBeUndefined();
    await put(node, 'key', entryOf('value', ['tag']));
    expect(await textAt(node, 'key')).toBe('value');
  });

  it('says what it expects instead of a Keyv', () => {
    expect(() => cacheManagerStore(new Keyv() as never)).toThrow(/"cache" must be a Cache from/);
  });
});
