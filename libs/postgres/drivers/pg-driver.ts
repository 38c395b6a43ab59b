import type { ClientConfig } from 'pg';
import type { CatalogLoader } from '../catalog/catalog-cache.js';
import { CATALOG_QUERY } from '../catalog/catalog-query.js';
import type { QueryResult } from '../effects/row-keys.js';
import { OWN_WRITE } from '../outside/trigger-sql.js';
import type { RunningTracker } from '../running-tracker.js';
import { Session } from '../session.js';
import { stateAfter } from './patch.js';
import type { Pg, PgClient, PgObserver, PgQuery } from './pg-patch.js';
import type { PrismaBatches } from './prisma-batches.js';

const CONNECT_TIMEOUT = 5000;
const QUERY_TIMEOUT = 30_000;

interface Followed {
  readonly session: Session;
  /** From the server's last ReadyForQuery. */
  inTransaction?: boolean;
}

/** Gives a tracker the queries of all `pg` clients, whichever library has made them. */
export class PgDriver implements PgObserver {
  private readonly clients = new WeakMap<PgClient, Followed>();
  private readonly leaving = new Set<() => void>();

  constructor(
    private readonly pg: Pg,
    private readonly tracker: RunningTracker,
    private readonly prisma: PrismaBatches,
  ) {}

  begin(
    client: PgClient,
    text: string,
    values: readonly unknown[],
    query: PgQuery,
  ): ReturnType<PgObserver['begin']> {
    const followed = this.clients.get(client) ?? this.follow(client);
    const readers = this.prisma.readersOf(text, query);
    if (query.submit) followed.session.readNow(text, values, readers);
    const end = followed.session.begin(text, values, readers);
    return (error, result) => {
      const state = stateAfter(error);
      // After `query_timeout` the server goes on with the statement, and says when it is done.
      if (state === 'unknown')
        client.connection.once('readyForQuery', () => this.tracker.lateCommits.evict());
      // An error comes before the server says how things stand. In a pipeline, it may be a query ahead.
      const isStatusKnown = !error && !client.pipeline;
      return end({
        state,
        result: result as QueryResult,
        inTransaction: isStatusKnown ? followed.inTransaction : undefined,
      });
    };
  }

  /** The triggers of `triggerSql` pass this on, so that a listener knows a write for our own. */
  suffixFor(text: string): string {
    const { options, schema, parser } = this.tracker;
    if (!options.outsideWrites || !schema.known) return '';
    const mayWrite = parser
      .parse(text)
      .some(({ writes, functions }) => writes.length + functions.length > 0);
    return mayWrite ? `\n${OWN_WRITE}${schema.known}*/` : '';
  }

  stop(): void {
    for (const leave of this.leaving) leave();
  }

  private follow(client: PgClient): Followed {
    const { connection, connectionParameters: settings } = client;
    const { host, port, database, user, ssl, options } = settings;
    // PGlite's adapter for `pg` brings a connection of its own, and there can be no second one.
    const isEmbedded = !(connection instanceof this.pg.Connection);
    const catalogs = this.tracker.catalogsOf(
      isEmbedded ? connection : JSON.stringify([host, port, database, user, options]),
    );
    const ownLoader = isEmbedded
      ? undefined
      : catalogLoader(this.pg, {
          host,
          port,
          database,
          user,
          ssl,
          options,
          password: settings.password ?? client.password,
        });
    const borrowed: CatalogLoader = async () =>
      String((await client.query(CATALOG_QUERY)).rows[0]!.catalog);
    const session = new Session(
      this.tracker,
      catalogs,
      (isIdle) => ownLoader ?? (isIdle ? borrowed : undefined),
    );
    const followed: Followed = { session };
    const onReady = (message?: { status?: string }): void => {
      followed.inTransaction = message?.status === undefined ? undefined : message.status !== 'I';
    };
    const leave = (): void => {
      session.close();
      this.leaving.delete(leave);
      connection.off('readyForQuery', onReady);
      client.off('end', leave);
    };
    connection.prependListener('readyForQuery', onReady);
    client.on('end', leave);
    this.leaving.add(leave);
    this.clients.set(client, followed);
    return followed;
  }
}

/** A client whose loss ends no process. */
export function ownClient({ Client }: Pg, config: ClientConfig): InstanceType<Pg['Client']> {
  const limits = { connectionTimeoutMillis: CONNECT_TIMEOUT, query_timeout: QUERY_TIMEOUT };
  return new Client({ ...config, ...limits, application_name: 'nestjs-output-cache' }).on(
    'error',
    () => undefined,
  );
}

/** Reads the catalogue over a connection that lasts for that one query. */
export const catalogLoader =
  (pg: Pg, config: ClientConfig): CatalogLoader =>
  async () => {
    const client = ownClient(pg, config);
    try {
      await client.connect();
      return String((await client.query<{ catalog: string }>(CATALOG_QUERY)).rows[0]!.catalog);
    } finally {
      void client.end().catch(() => undefined);
    }
  };
