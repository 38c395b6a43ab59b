import type { CacheTracker, TrackingHost } from '../tracking/index.js';
import { untilStarted } from './drivers/early-queries.js';
import { PgDriver } from './drivers/pg-driver.js';
import { observePg } from './drivers/pg-patch.js';
import type { Pg } from './drivers/pg-patch.js';
import { followPglite } from './drivers/pglite-driver.js';
import { PrismaBatches } from './drivers/prisma-batches.js';
import { listenForOutsideWrites } from './outside/outside-writes.js';
import { RunningTracker } from './running-tracker.js';
import { SqlParser } from './sql/parser.js';
import { checkTrackerOptions } from './tracker.options.js';
import type { PostgresTrackerOptions } from './tracker.options.js';

/** Turns what PostgreSQL is asked into tags, and evicts them when a write is committed. */
export function postgresTracker(options: PostgresTrackerOptions = {}): CacheTracker {
  checkTrackerOptions(options);
  return { name: 'postgres', start: (host: TrackingHost) => start(host, options) };
}

async function start(
  host: TrackingHost,
  options: PostgresTrackerOptions,
): Promise<() => Promise<void>> {
  const pg = await loadPg(options);
  const loading = SqlParser.load().then((parser) => new RunningTracker(host, parser, options));
  const stops = pg ? await followPg(pg, host, loading) : [];
  const tracker = await loading;
  stops.push(() => tracker.stop());
  await tracker.schema.check();
  if (pg && options.outsideWrites)
    stops.push(await listenForOutsideWrites(pg, options.outsideWrites.url, tracker));
  for (const database of [options.pglite ?? []].flat())
    stops.push(await followPglite(database, tracker));
  return () => Promise.resolve(stops.forEach((stop) => stop()));
}

async function followPg(
  pg: Pg,
  host: TrackingHost,
  loading: Promise<RunningTracker>,
): Promise<(() => void)[]> {
  const prisma = new PrismaBatches(host.scope);
  host.forEachProvider((provider) => prisma.inspect(provider));
  const starting = loading.then((tracker) => new PgDriver(pg, tracker, prisma));
  const stopWaiting = observePg(pg, untilStarted(starting));
  try {
    const driver = await starting;
    return [observePg(pg, driver), () => driver.stop(), () => prisma.stop()];
  } finally {
    stopWaiting();
  }
}

async function loadPg({ pglite, outsideWrites }: PostgresTrackerOptions): Promise<Pg | undefined> {
  try {
    return (await import('pg')).default;
  } catch (cause) {
    if (pglite && !outsideWrites) return undefined;
    throw new Error('postgresTracker could not load "pg". Install it with: npm install pg', {
      cause,
    });
  }
}
