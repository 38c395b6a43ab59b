import type { CacheTracker, TrackingHost } from '../tracking/index.js';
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
  const [parser, pg] = await Promise.all([SqlParser.load(), loadPg(options)]);
  const tracker = new RunningTracker(host, parser, options);
  const stops = [() => tracker.stop()];
  await tracker.schema.check();
  if (pg) {
    const prisma = new PrismaBatches(host.scope);
    host.forEachProvider((provider) => prisma.inspect(provider));
    const driver = new PgDriver(pg, tracker, prisma);
    stops.push(
      observePg(pg, driver),
      () => driver.stop(),
      () => prisma.stop(),
    );
    if (options.outsideWrites)
      stops.push(await listenForOutsideWrites(pg, options.outsideWrites.url, tracker));
  }
  for (const database of [options.pglite ?? []].flat())
    stops.push(await followPglite(database, tracker));
  return () => Promise.resolve(stops.forEach((stop) => stop()));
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
