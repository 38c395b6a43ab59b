import { Logger } from '@nestjs/common';
import { EVERY_READ, SCHEMA_TAG } from '../../tracking/index.js';
import type { Catalog } from '../catalog/catalog.js';
import { catalogLoader } from '../drivers/pg-driver.js';
import type { Pg } from '../drivers/pg-patch.js';
import { Effects } from '../effects/effects.js';
import type { RunningTracker } from '../running-tracker.js';
import type { Operation } from '../sql/statement.js';
import { Listener } from './listener.js';

interface Announcement {
  readonly table?: string;
  readonly operation?: Operation;
  readonly by?: string | null;
}

const MAX_WAITING = 1000;
const RELOAD_CHECK_INTERVAL = 1000;
const UNKNOWN_CHANGE = '{}';

/** Evicts for the writes that the triggers announce. Resolves once it hears, or has found that it cannot. */
export async function listenForOutsideWrites(
  pg: Pg,
  url: string,
  tracker: RunningTracker,
): Promise<() => void> {
  const logger = new Logger('PostgresTracker');
  const [catalogs, loader] = [
    tracker.catalogsOf(url),
    catalogLoader(pg, { connectionString: url }),
  ];
  const waiting = new Set<string>();
  let isWorking = false;

  function tagsOf(payload: string, catalog: Catalog | undefined): string[] {
    const { table, operation, by } = parse(payload);
    if (typeof table !== 'string' || !operation) return [EVERY_READ, SCHEMA_TAG];
    const isOwn = tracker.schema.known !== undefined && String(by).includes(tracker.schema.known);
    return isOwn ? [] : new Effects(catalog).write({ table, operations: [operation] }).writes;
  }

  /** What arrives during an eviction shares the next one. */
  async function work(): Promise<void> {
    for (isWorking = true; waiting.size > 0;) {
      const payloads = [...waiting];
      waiting.clear();
      await tracker.schema.check();
      const catalog = await catalogs.get(loader);
      const tags = payloads.flatMap((payload) => tagsOf(payload, catalog));
      if (tags.length > 0) await tracker.evictCommitted(tags);
    }
    isWorking = false;
  }

  tracker.seesAllWrites = false;
  let listener!: Listener;
  await new Promise<void>((resolve) => {
    listener = new Listener(pg, url, {
      onMessage(payload) {
        waiting.add(waiting.size < MAX_WAITING ? payload : UNKNOWN_CHANGE);
        if (!isWorking) void work();
      },
      onHearing(isHearing, cause) {
        tracker.seesAllWrites = isHearing;
        if (cause)
          logger.warn(
            `Outside writes cannot be heard (${cause}). Until they can, what reads the database is not cached.`,
          );
        // Writes may have been missed: just now, or while no node was listening.
        void tracker.evictCommitted([EVERY_READ, SCHEMA_TAG]).then(resolve);
      },
    });
  });
  // Without a superuser's event trigger, only a reload notices DDL, and hits ask for none.
  await catalogs.get(loader);
  const reloader = setInterval(() => void catalogs.get(loader), RELOAD_CHECK_INTERVAL).unref();
  return () => {
    clearInterval(reloader);
    listener.stop();
  };
}

function parse(payload: string): Announcement {
  try {
    return (JSON.parse(payload) as Announcement | null) ?? {};
  } catch {
    return {};
  }
}
