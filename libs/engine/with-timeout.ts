import { MAX_TIMER_DELAY } from '../options/index.js';

export function withTimeout<T>(work: Promise<T>, timeout: number): Promise<T> {
  return new Promise((resolve, reject) => {
    // After a busy stretch timers run before I/O. The extra turn lets a reply that is waiting win.
    const expire = (): unknown =>
      setImmediate(() => reject(new Error(`no answer within ${timeout} ms`)));
    const timer = setTimeout(expire, Math.min(timeout, MAX_TIMER_DELAY));
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error: Error) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}
