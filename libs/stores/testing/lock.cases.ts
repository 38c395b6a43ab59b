import assert from 'node:assert/strict';
import { ODD_TEXTS, entryOf, put } from './contract-fixture.js';
import type { ContractCases } from './contract-fixture.js';
import { eventually, inTime, passed } from './contract-timing.js';

const LONG_LEASE = 60_000;

export const lockCases: ContractCases = {
  async 'refuses a held lock until it is released'({ a, b }) {
    const lease = await a.lock('key', LONG_LEASE);
    assert.ok(lease);
    assert.equal(await a.lock('key', LONG_LEASE), undefined);
    assert.equal(await b.lock('key', LONG_LEASE), undefined);
    await lease.release();
    assert.ok(await b.lock('key', LONG_LEASE));
  },

  async 'gives a lock to one of many who ask at once'({ a, b, options }) {
    const nodes = options.atomicLocks === false ? [a, a] : [a, b];
    for (let round = 0; round < 3; round++) {
      const askers = Array.from({ length: 5 }, () => nodes).flat();
      const leases = await Promise.all(askers.map(async (node) => node.lock('key', LONG_LEASE)));
      const granted = leases.filter((lease) => lease !== undefined);
      assert.equal(granted.length, 1);
      await granted[0]?.release();
    }
  },

  async 'passes a lock on when its lease ends, out of reach of the old holder'({ a, b }) {
    const old = await a.lock('key', 50);
    assert.ok(old);
    await eventually(() => b.lock('key', LONG_LEASE));
    await old.renew();
    await old.release();
    await passed(Date.now() + 60);
    assert.equal(await a.lock('key', LONG_LEASE), undefined);
  },

  async 'restarts a lease that is renewed'({ a, b }) {
    await inTime(async (leaseTime) => {
      const [key, takenAt] = [`key ${leaseTime}`, Date.now()];
      const lease = await a.lock(key, leaseTime);
      assert.ok(lease);
      await passed(takenAt + leaseTime / 2);
      const renewedAt = Date.now();
      await lease.renew();
      if (Date.now() >= takenAt + leaseTime) return false;
      await eventually(() => b.lock(key, LONG_LEASE));
      assert.ok(Date.now() >= renewedAt + leaseTime * 0.9, 'the renewed lease ended early');
      return true;
    });
  },

  async 'does not retake a released lock by renewing it'({ a, b }) {
    const lease = await a.lock('key', LONG_LEASE);
    assert.ok(lease);
    await lease.release();
    await lease.renew();
    assert.ok(await b.lock('key', LONG_LEASE));
  },

  async 'keeps a lock apart from the entry and the tag of the same name'(fixture) {
    await put(fixture.a, 'name', entryOf('value', ['name']));
    assert.ok(await fixture.a.lock('name', LONG_LEASE));
    await fixture.expect('name', 'value');
    await fixture.a.delete('name');
    await fixture.a.evict(['name']);
    assert.equal(await fixture.b.lock('name', LONG_LEASE), undefined);
  },

  async 'tells odd lock names apart'({ a }) {
    for (const key of ODD_TEXTS) assert.ok(await a.lock(key, LONG_LEASE), JSON.stringify(key));
  },
};
