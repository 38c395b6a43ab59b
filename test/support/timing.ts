import { setTimeout as sleep } from 'node:timers/promises';

/** A promise that the test settles when it chooses. */
export function latch<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

/** Polls until `condition` holds. */
export async function until(condition: () => unknown, limit = 15_000) {
  const deadline = performance.now() + limit;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Never held: ${condition.toString()}`);
    await sleep(5);
  }
}

/** Call inside `describe`. Gives a function that moves `Date.now` forward until the test ends. */
export function useClock() {
  const realNow = Date.now;
  afterEach(() => {
    Date.now = realNow;
  });
  return (seconds: number) => {
    const before = Date.now;
    Date.now = () => before() + seconds * 1000;
  };
}
