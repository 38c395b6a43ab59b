import type { PgObserver } from './pg-patch.js';

/**
 * For the time until a tracker has started, while other providers already run their migrations and
 * seeds. Each query ends only once the real observer has been told of it.
 */
export const untilStarted = (starting: Promise<PgObserver>): PgObserver => ({
  suffixFor: () => '',
  begin:
    (...query) =>
    (error, result) =>
      starting.then(
        (observer) => observer.begin(...query)(error, result),
        () => undefined,
      ),
});
