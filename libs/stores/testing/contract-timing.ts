import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Awaitable } from '../../common/index.js';

// A store's server keeps its own time, so the suite waits for real. It asserts only what stays
// true on a slow machine.

const PATIENCE = 15_000;

/** Polls until `attempt` gives something. */
export async function eventually<T>(attempt: () => Awaitable<T | undefined | false>): Promise<T> {
  const deadline = performance.now() + PATIENCE;
  for (;;) {
    const result = await attempt();
    if (result) return result;
    assert.ok(performance.now() < deadline, `never held: ${attempt.toString()}`);
    await sleep(10);
  }
}

export async function passed(time: number): Promise<void> {
  while (Date.now() <= time) await sleep(time - Date.now() + 1);
}

/** Repeats `attempt` with longer lifetimes until it reports that it acted within one. */
export async function inTime(attempt: (lifetime: number) => Promise<boolean>): Promise<void> {
  for (let lifetime = 150; lifetime < PATIENCE; lifetime *= 3) if (await attempt(lifetime)) return;
  assert.fail('the store is too slow to act within a lifetime');
}
