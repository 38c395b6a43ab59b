import { keepsSnapshot } from '../sql/analyze.js';
import type { SqlParser } from '../sql/parser.js';
import { ALL_OPERATIONS, emptyStatement } from '../sql/statement.js';
import type { Statement } from '../sql/statement.js';
import type { PostgresTrackerOptions } from '../tracker.options.js';
import type { CatalogData, FunctionInfo, RelationInfo } from './catalog-query.js';

/** Compiled functions that run a query, or read a table, which they are given as text. */
const RUNS_TEXT = /^(dblink|crosstab|connectby|ts_stat)|_to_xml/;

/** Large objects count as one table. */
const LARGE_OBJECTS = ['pg_largeobject'];
const READS_LARGE_OBJECT = /^lo(_get|_open|read)$/;
const WRITES_LARGE_OBJECT = /^lo(_put|_from_bytea|_import|_truncate(64)?|_unlink|write)$/;

const UNREADABLE: readonly Statement[] = [{ ...emptyStatement(), hidden: 'anything' }];

const NONE: readonly string[] = [];

/** One overload of a function. */
export interface Routine {
  readonly mayWrite: boolean;
  readonly statements: readonly Statement[];
}

/**
 * What one database holds. Which schema a name means depends on each session's `search_path`, so
 * all that share a name count as one, with the effects of them all.
 */
export class Catalog {
  readonly isReplica: boolean;
  readonly keepsSnapshots: boolean;
  private readonly relations = new Map<string, RelationInfo[]>();
  private readonly functions = new Map<string, FunctionInfo[]>();
  private readonly implied = new Map<string, CatalogData['impliedCalls'][number][]>();
  private readonly plainFunctions: ReadonlySet<string>;
  private readonly routines = new Map<string, readonly Routine[]>();

  constructor(
    data: CatalogData,
    private readonly parser: SqlParser,
    private readonly options: PostgresTrackerOptions,
  ) {
    this.isReplica = data.isReplica;
    this.keepsSnapshots = keepsSnapshot(data.isolation);
    this.plainFunctions = new Set(data.plainFunctions);
    for (const each of data.relations) append(this.relations, each);
    for (const each of data.functions) append(this.functions, each);
    for (const each of data.impliedCalls) append(this.implied, each);
  }

  relationsNamed(name: string): readonly RelationInfo[] | undefined {
    return this.relations.get(name) ?? (name.startsWith('pg_') ? [] : undefined);
  }

  /** The primary key, where all tables of the name have the same one. */
  keyOf(name: string): RelationInfo['key'] | undefined {
    const [first, ...others] = this.relations.get(name) ?? [];
    const isShared = others.every(({ key }) => JSON.stringify(key) === JSON.stringify(first?.key));
    return isShared && first?.key.length ? first.key : undefined;
  }

  /** Nothing for a name that the database does not have. */
  routinesNamed(name: string): readonly Routine[] | undefined {
    let routines = this.routines.get(name);
    if (!routines && (routines = this.readRoutines(name))) this.routines.set(name, routines);
    return routines;
  }

  /** The functions that run where this name is used, besides one of the name itself. */
  functionsBehind(name: string): readonly string[] {
    return this.implied.get(name)?.map((each) => each.function) ?? NONE;
  }

  /** Whether a BEFORE trigger of this function could give a row another key. */
  mayChangeKey(name: string, key: readonly string[]): boolean {
    const columns = key.map((column) => column.replace(/\W/g, '.')).join('|');
    const assignment = `\\bnew\\s*(\\.\\s*"?(${columns})"?\\s*)?:?=|(?<!insert\\s+)\\binto\\b[^;]*\\bnew\\b`;
    const suspect = new RegExp(`${assignment}|\\breturn\\s+(?!(new|old|null)\\s*;)`, 'i');
    return (
      this.functions
        .get(name)
        ?.some(({ language, source }) => language !== 'plpgsql' || suspect.test(source ?? '')) ??
      false
    );
  }

  ignores(table: string, column?: string): boolean {
    const { ignore } = this.options;
    if (!ignore) return false;
    const name = column === undefined ? table : `${table}.${column}`;
    const relations = this.relations.get(table);
    return (
      ignore.includes(name) ||
      Boolean(relations?.every(({ schema }) => ignore.includes(`${schema}.${name}`)))
    );
  }

  private readRoutines(name: string): Routine[] | undefined {
    const declared =
      Object.entries(this.options.functions ?? {}).find(
        ([each]) => withoutSchema(each) === name,
      )?.[1] ?? largeObjectsOf(name);
    if (declared) {
      const statement = emptyStatement();
      for (const each of declared.reads ?? []) statement.reads.push({ table: withoutSchema(each) });
      for (const each of declared.writes ?? [])
        statement.writes.push({ table: withoutSchema(each), operations: ALL_OPERATIONS });
      return [{ mayWrite: true, statements: [statement] }];
    }
    const own = this.functions.get(name)?.map((each) => ({
      mayWrite: each.volatility === 'v',
      statements: this.parser.parseFunction(each),
    }));
    if (own || !this.plainFunctions.has(name)) return own;
    return RUNS_TEXT.test(name)
      ? [{ mayWrite: name.startsWith('dblink'), statements: UNREADABLE }]
      : [];
  }
}

function largeObjectsOf(name: string): { reads?: string[]; writes?: string[] } | undefined {
  if (READS_LARGE_OBJECT.test(name)) return { reads: LARGE_OBJECTS };
  return WRITES_LARGE_OBJECT.test(name) ? { writes: LARGE_OBJECTS } : undefined;
}

const withoutSchema = (name: string): string => name.slice(name.lastIndexOf('.') + 1);

function append<T extends { name: string }>(lists: Map<string, T[]>, item: T): void {
  if (!lists.get(item.name)?.push(item)) lists.set(item.name, [item]);
}
