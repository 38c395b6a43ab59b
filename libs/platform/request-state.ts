import type { Exchange } from './exchange.js';

let states = 0;

/** Something that one module keeps for each request. It is much cheaper than a `WeakMap`. */
export class RequestState<T> {
  private readonly index = states++;

  get(exchange: Exchange): T | undefined {
    return exchange.states[this.index] as T | undefined;
  }

  set(exchange: Exchange, value: T): T {
    return (exchange.states[this.index] = value);
  }
}
