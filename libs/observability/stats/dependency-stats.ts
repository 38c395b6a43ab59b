import { LRUCache } from 'lru-cache';
import { sourceOf } from '../../engine/index.js';
import type { Observation } from '../../engine/index.js';
import { EVERY_READ } from '../../tracking/index.js';

/** A table, or another source of data, that a route's responses have depended on. */
export interface RouteDependency {
  readonly route: string;
  readonly source: string;
  /** `rows`: so far, only by primary key. */
  readonly by: 'rows' | 'table';
  /** The commits on this node that have written to it since the route first read it. */
  readonly writes: number;
}

export interface UnknownStatement {
  /** Without its values. */
  readonly statement: string;
  readonly reason: string;
  readonly count: number;
}

export interface Verification {
  /** Hits that were computed again. */
  readonly checked: number;
  /** By route: the first field that differed, and how many entries have been wrong. */
  readonly differences: readonly {
    readonly route: string;
    readonly field: string;
    readonly count: number;
  }[];
}

interface Source {
  by: RouteDependency['by'];
  readonly writesBefore: number;
}

const MAX_SOURCES = 1000;
const MAX_SOURCES_OF_ROUTE = 50;
const MAX_STATEMENTS = 50;

/** What tracking, `verify` and the value cache have seen. */
export class DependencyStats {
  readonly values = { hits: 0, misses: 0 };
  private readonly writes = new Map<string, number>();
  private readonly routes = new Map<string, Map<string, Source>>();
  private readonly statements = new LRUCache<string, UnknownStatement>({ max: MAX_STATEMENTS });
  private readonly differences = new Map<string, Verification['differences'][number]>();
  private readonly verifying = new Set<Promise<void>>();
  private checked = 0;

  noteMiss(route: string, tags: Iterable<string>): void {
    for (const tag of tags) {
      const named = tag === EVERY_READ ? undefined : sourceOf(tag);
      if (!named) continue;
      let sources = this.routes.get(route);
      if (!sources) this.routes.set(route, (sources = new Map<string, Source>()));
      const known = sources.get(named.source);
      if (known && !named.isPart) known.by = 'table';
      if (known || sources.size >= MAX_SOURCES_OF_ROUTE) continue;
      sources.set(named.source, {
        by: named.isPart ? 'rows' : 'table',
        writesBefore: this.writes.get(named.source) ?? 0,
      });
    }
  }

  observe(seen: Observation): void {
    if (seen.kind === 'value') this.values[seen.isHit ? 'hits' : 'misses']++;
    else if (seen.kind === 'write') this.noteWrite(seen.tags);
    else if (seen.kind === 'verification') this.noteVerification(seen.route, seen.done);
    else {
      const { statement, reason } = seen;
      this.statements.set(statement, {
        statement,
        reason,
        count: (this.statements.get(statement)?.count ?? 0) + 1,
      });
    }
  }

  dependencies(): RouteDependency[] {
    const all = [...this.routes].flatMap(([route, sources]) =>
      [...sources].map(([source, { by, writesBefore }]) => ({
        route,
        source,
        by,
        writes: (this.writes.get(source) ?? 0) - writesBefore,
      })),
    );
    return all.sort((a, b) => b.writes - a.writes);
  }

  notUnderstood(): UnknownStatement[] {
    return [...this.statements.values()].sort((a, b) => b.count - a.count);
  }

  get verification(): Verification {
    return { checked: this.checked, differences: [...this.differences.values()] };
  }

  async verified(): Promise<void> {
    await Promise.all(this.verifying);
  }

  private noteWrite(tags: readonly string[]): void {
    for (const tag of tags) {
      const named = sourceOf(tag);
      if (!named || named.isPart) continue;
      const count = this.writes.get(named.source);
      if (count || this.writes.size < MAX_SOURCES) this.writes.set(named.source, (count ?? 0) + 1);
    }
  }

  private noteVerification(route: string, done: Promise<string | undefined>): void {
    const noted = done.then((field) => {
      this.verifying.delete(noted);
      this.checked++;
      const earlier = this.differences.get(route);
      if (field)
        this.differences.set(route, {
          route,
          field: earlier?.field ?? field,
          count: (earlier?.count ?? 0) + 1,
        });
    });
    this.verifying.add(noted);
  }
}
