import type { ServerResponse } from 'node:http';

type Flag = 'headersSent' | 'writableEnded';
type Holding = ServerResponse & Record<symbol, number | undefined>;

function describe(flag: Flag): { holders: symbol; accessor: PropertyDescriptor } {
  const holders = Symbol(flag);
  function get(this: Holding): unknown {
    return this[holders] !== 0 || Reflect.get(Object.getPrototypeOf(this) as object, flag, this);
  }
  return { holders, accessor: { get, configurable: true } };
}

const FLAGS = { headersSent: describe('headersSent'), writableEnded: describe('writableEnded') };

/**
 * Keeps a flag true while a tap holds back what the application has already sent. Frameworks read
 * these flags to decide whether to send again.
 */
export function holdFlag(response: ServerResponse, flag: Flag, change: 1 | -1): void {
  const { holders, accessor } = FLAGS[flag];
  const count = (response as Holding)[holders];
  (response as Holding)[holders] = (count ?? 0) + change;
  if (count === undefined) Object.defineProperty(response, flag, accessor);
}
