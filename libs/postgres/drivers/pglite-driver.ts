import { OWN_STATEMENT } from '../../common/index.js';
import type { Awaitable } from '../../common/index.js';
import type { CatalogLoader } from '../catalog/catalog-cache.js';
import { CATALOG_QUERY } from '../catalog/catalog-query.js';
import type { QueryResult } from '../effects/row-keys.js';
import type { RunningTracker } from '../running-tracker.js';
import { Session } from '../session.js';
import { afterTracking, patch, stateAfter } from './patch.js';
import type { AnyMethod } from './patch.js';

interface Queryable {
  query(text: string): Promise<{ rows: Record<string, unknown>[] }>;
}

type Render = (...template: unknown[]) => { query: string; params: unknown[] };

/** Gives a tracker the queries of one PGlite instance. Returns the function that undoes it. */
export async function followPglite(database: object, tracker: RunningTracker): Promise<() => void> {
  const { query: render } = (await import('@electric-sql/pglite/template')) as unknown as {
    query: Render;
  };
  const catalogs = tracker.catalogsOf(database);
  const loader: CatalogLoader = async () =>
    String((await (database as Queryable).query(CATALOG_QUERY)).rows[0]!.catalog);

  function follow(target: object, session: Session): (() => void)[] {
    return ['query', 'exec'].map((name) =>
      patch(
        target,
        name,
        (original) =>
          function (...args) {
            const [text, values] = args;
            if (typeof text !== 'string' || text.startsWith(OWN_STATEMENT))
              return original.apply(this, args);
            const { current } = tracker.host.scope;
            const end = session.begin(
              text,
              Array.isArray(values) ? values : [],
              current ? [current] : [],
            );
            return afterTracking(original.apply(this, args) as Promise<unknown>, (error, result) =>
              end({ state: stateAfter(error), result: result as QueryResult }),
            );
          },
      ),
    );
  }

  /** PGlite sends its BEGIN and COMMIT past `exec`, and lets no other query in between. */
  const followTransaction = (original: AnyMethod): AnyMethod =>
    async function (work) {
      await catalogs.get(loader);
      const session = new Session(tracker, catalogs, () => undefined);
      const tell = (text: string): Awaitable<void> =>
        session.begin(text, [], [])({ state: 'done' });
      let ending = 'rollback';
      try {
        return await original.call(this, async (transaction: Record<string, AnyMethod>) => {
          await tell('begin');
          follow(transaction, session);
          transaction.sql = (...template) => {
            const { query, params } = render(...template);
            return transaction.query!(query, params);
          };
          const result = await (work as AnyMethod)(transaction);
          if (!(transaction.closed as unknown)) ending = 'commit';
          return result;
        });
      } finally {
        await tell(ending);
      }
    };

  const session = new Session(tracker, catalogs, (isIdle) => (isIdle ? loader : undefined));
  const undo = [...follow(database, session), patch(database, 'transaction', followTransaction)];
  return () => undo.forEach((each) => each());
}
