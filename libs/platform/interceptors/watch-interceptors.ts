import type { NestInterceptor } from '@nestjs/common';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { WatchedInterceptor } from './watched-interceptor.js';

/** Marks an interceptor of the package's own. */
export const UNWATCHED = Symbol('needs no watching');

const handlers = new WeakSet<object>();
const chains = new WeakMap<NestInterceptor[], NestInterceptor[]>();
let isInstalled = false;

/**
 * Watches the interceptors around a route handler, wherever they are bound and whatever their
 * scope. Only Nest's consumer has that list. Other handlers, and other transports, pass as before.
 */
export function watchInterceptorsOf(handler: object): void {
  handlers.add(handler);
  if (isInstalled) return;
  isInstalled = true;
  // eslint-disable-next-line @typescript-eslint/unbound-method -- called with its own `this`
  const { intercept } = InterceptorsConsumer.prototype;
  InterceptorsConsumer.prototype.intercept = function (chain, args, host, callback, next, type) {
    const interceptors = type === 'http' && handlers.has(callback) ? watched(chain) : chain;
    return intercept.call(this, interceptors, args, host, callback, next, type);
  };
}

function watched(chain: NestInterceptor[]): NestInterceptor[] {
  let result = chains.get(chain);
  if (!result) {
    result = chain.map((each) => (UNWATCHED in each ? each : new WatchedInterceptor(each)));
    chains.set(chain, result);
  }
  return result;
}
