import type { IncomingMessage, ServerResponse } from 'node:http';
import type { JsonRules } from './json-rules.js';

/** Measured as a gain on Node 20 and 22, and as a loss on 24. */
const SHAPES_ARE_UNIQUE = Number.parseInt(process.versions.node) <= 22;

/**
 * Express swaps the prototype of each request and response. In older V8 each of them then has a
 * hidden class of its own, and every access misses the inline caches. As hash tables, they share
 * one class. That saves a sixth of a hit's time, and changes only the order of two properties.
 */
export function shareHiddenClasses(request: IncomingMessage, response: ServerResponse): void {
  if (!SHAPES_ARE_UNIQUE) return;
  makeHashTable(request, 'url');
  makeHashTable(response, 'req');
}

/** By the prototype that Express gives it: reading the response itself would be slow. */
export const isExpressResponse = (response: object): boolean =>
  Object.hasOwn((Object.getPrototypeOf(response) ?? response) as object, 'app');

function makeHashTable<T extends object>(target: T, ownKey: keyof T): void {
  if (!Object.hasOwn(target, ownKey)) return;
  const value = target[ownKey];
  delete target[ownKey];
  target[ownKey] = value;
}

interface ExpressResponse {
  readonly app?: { get(setting: string): unknown };
}

export function expressJsonRules(response: unknown): JsonRules {
  const replacer = (response as ExpressResponse).app?.get('json replacer') as string[] | undefined;
  return {
    stringify: replacer && ((result) => JSON.stringify(result, replacer)),
    opaqueHook: Object.hasOwn(response as object, 'json')
      ? 'middleware that replaces res.json'
      : undefined,
  };
}
