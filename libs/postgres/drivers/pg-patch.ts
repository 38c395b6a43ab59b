import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type pg from 'pg';
import { OWN_STATEMENT, allOf, andThen, isPromise } from '../../common/index.js';
import type { Awaitable } from '../../common/index.js';
import { afterTracking, patch } from './patch.js';
import type { AnyMethod } from './patch.js';

export type Pg = typeof pg;

export interface PgClient extends EventEmitter {
  readonly connection: EventEmitter & { readonly parsedStatements?: Record<string, string> };
  readonly connectionParameters: pg.ClientConfig;
  readonly pipeline?: boolean;
  readonly password?: pg.ClientConfig['password'];
  query(text: string): Promise<{ rows: Record<string, unknown>[] }>;
}

export interface PgQuery {
  readonly text?: string;
  readonly name?: string;
  readonly values?: unknown[];
  readonly rowMode?: string;
  readonly callback?: unknown;
  /** On a cursor or a copy stream. */
  readonly submit?: unknown;
  readonly cursor?: PgQuery;
}

/** One tracker's view of `pg`. */
export interface PgObserver {
  begin(
    client: PgClient,
    text: string,
    values: readonly unknown[],
    query: PgQuery,
  ): (error: unknown, result?: unknown) => Awaitable<void>;
  /** A comment to end the statement with, if any. */
  suffixFor(text: string): string;
}

const observers = new Set<PgObserver>();
let undo: (() => void)[] = [];

/** Shows the observer every query of every client. The last one to leave restores `pg`. */
export function observePg({ Client, Pool }: Pg, observer: PgObserver): () => void {
  if (observers.add(observer).size === 1) {
    undo = [
      patch<PgClient>(
        Client.prototype,
        'query',
        (original) =>
          function (...args) {
            return observedQuery(this, original, args);
          },
      ),
      // A pool runs a waiting callback in the context of whoever has released the connection.
      patch(
        Object.getPrototypeOf(Pool.prototype) as object,
        'connect',
        (original) =>
          function (callback) {
            return original.call(
              this,
              typeof callback === 'function' ? inThisContext(callback as AnyMethod) : callback,
            );
          },
      ),
    ];
  }
  return () => {
    if (observers.delete(observer) && observers.size === 0) for (const each of undo) each();
  };
}

function inThisContext(
  callback: AnyMethod,
  context = new AsyncResource('PostgresTracker'),
): AnyMethod {
  return function (...args) {
    return context.runInAsyncScope(callback, this, ...args);
  };
}

function observedQuery(client: PgClient, original: AnyMethod<PgClient>, args: unknown[]): unknown {
  const [given, second] = args;
  const query = (typeof given === 'string' ? { text: given } : given) as PgQuery | null | undefined;
  const source = query?.cursor ?? query;
  const text =
    source?.text ?? client.connection.parsedStatements?.[source?.name ?? ''] ?? 'unknown';
  if (!query || typeof text !== 'string' || text.startsWith(OWN_STATEMENT))
    return original.apply(client, args);
  const values = Array.isArray(second)
    ? second
    : Array.isArray(source?.values)
      ? source.values
      : [];
  const ends: ReturnType<PgObserver['begin']>[] = [];
  let suffix = '';
  for (const observer of observers) {
    ends.push(observer.begin(client, text, values, query));
    suffix += observer.suffixFor(text);
  }
  const end = (error: unknown, result?: unknown): Awaitable<unknown> =>
    allOf(ends.map((each) => each(error, result)));
  if (typeof query.submit === 'function')
    return original.apply(client, [holdingItsEnd(inCallersContext(query), end), ...args.slice(1)]);

  // A named statement must keep its text for as long as the connection lives.
  const isMarked = suffix !== '' && !query.name;
  const config = isMarked ? changed(query, 'text', text + suffix) : given;
  const callback = [args[2], second, query.callback].find((each) => typeof each === 'function');
  if (!callback)
    return afterTracking(original.call(client, config, second, args[2]) as Promise<unknown>, end);
  const resume = inThisContext(callback as AnyMethod);
  function onEnd(this: unknown, ...outcome: unknown[]): void {
    const wait = end(outcome[0], outcome[1]);
    if (isPromise(wait)) void wait.then(() => process.nextTick(() => resume.apply(this, outcome)));
    else resume.apply(this, outcome);
  }
  // `pg` writes the callback into an object that it is given.
  const own = typeof config === 'string' ? config : changed(config as object, 'callback', onEnd);
  return original.call(client, own, typeof second === 'function' ? undefined : second, onEnd);
}

/** Some libraries give a query's fields as getters, which a copy would lose. */
const changed = (query: object, field: string, value: unknown): object =>
  Object.create(Object.getPrototypeOf(query) as object | null, {
    ...Object.getOwnPropertyDescriptors(query),
    [field]: { value, writable: true, enumerable: true, configurable: true },
  }) as object;

/** The methods by which `pg` gives a cursor or a stream the server's messages. */
const MESSAGE_HANDLERS =
  'RowDescription DataRow PortalSuspended EmptyQuery CommandComplete CopyInResponse CopyData ReadyForQuery Error'
    .split(' ')
    .map((message) => `handle${message}`);

/** Its callbacks and events would run in the socket's context, where a further query has no reader. */
function inCallersContext(query: object): object {
  const context = new AsyncResource('PostgresTracker');
  for (const name of MESSAGE_HANDLERS)
    if (name in query) patch(query, name, (original) => inThisContext(original, context));
  return query;
}

/** A copy stream finishes, or fails, only once what it has written is evicted. */
function holdingItsEnd(query: object, end: (error: unknown) => Awaitable<unknown>): object {
  const restore = ['handleReadyForQuery', 'handleError'].map((name) =>
    patch(
      query,
      name,
      (original) =>
        function (...args) {
          for (const each of restore) each();
          void andThen(end(name === 'handleError' ? args[0] : undefined), () =>
            original.apply(this, args),
          );
        },
    ),
  );
  return query;
}
