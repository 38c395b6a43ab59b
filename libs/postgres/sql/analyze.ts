import { limitsIn } from './column-limits.js';
import { ALL_OPERATIONS, emptyStatement } from './statement.js';
import type { ColumnLimits, Operation, Statement } from './statement.js';
import { child, children, namesIn } from './syntax-tree.js';
import type { Tree } from './syntax-tree.js';
import { writeOf } from './table-writes.js';

const WRITES = new Set(['InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt']);
const QUERIES = new Set([
  ...WRITES,
  'SelectStmt',
  'CallStmt',
  'ExplainStmt',
  'DeclareCursorStmt',
  'ReturnStmt',
]);

/** They change nothing that a query could return. */
const WITHOUT_EFFECT = new Set(
  'CheckPoint ClosePortal Cluster ConstraintsSet Deallocate Discard Listen Lock Notify Prepare Reindex Unlisten Vacuum VariableShow'
    .split(' ')
    .map((name) => `${name}Stmt`),
);

const CONTROLS: Record<string, Statement['control']> = {
  TRANS_STMT_BEGIN: 'begin',
  TRANS_STMT_START: 'begin',
  TRANS_STMT_COMMIT: 'commit',
  TRANS_STMT_ROLLBACK: 'rollback',
};

/** Reads one statement's tree. A kind that is not listed here counts as a change of schema. */
export function analyze(node: Tree): Statement {
  const statement = emptyStatement();
  const [type, tree] = Object.entries(node)[0] as [string, Tree];
  const write = (table: Tree | undefined, operations: readonly Operation[]): unknown =>
    statement.writes.push({ table: table!.relname!, operations });

  if (QUERIES.has(type)) visit(node, statement, true);
  else if (type === 'TransactionStmt') {
    statement.control = CONTROLS[tree.kind!];
    statement.chains = tree.chain === true;
    statement.isolation = isolationIn(children(tree, 'options'), 'transaction');
    if (tree.kind === 'TRANS_STMT_COMMIT_PREPARED') statement.hidden = 'schema';
  } else if (type === 'VariableSetStmt') statement.isolation = isolationSetBy(tree);
  else if (type === 'CopyStmt' && tree.is_from) write(child(tree, 'relation'), ['insert']);
  else if (type === 'CopyStmt') visit([tree.query, { RangeVar: tree.relation }], statement);
  else if (type === 'RefreshMatViewStmt') write(child(tree, 'relation'), ALL_OPERATIONS);
  else if (type === 'TruncateStmt')
    for (const each of children(tree, 'relations')) write(each.RangeVar, ['truncate']);
  else if (type === 'FetchStmt') statement.hidden = 'cursor';
  else if (type === 'ExecuteStmt') statement.hidden = 'anything';
  else if (!WITHOUT_EFFECT.has(type) && child(tree, 'relation')?.relpersistence !== 't')
    statement.hidden = 'schema';
  return statement;
}

/** Every table and function anywhere in the tree is noted. A table is limited only where that is sure. */
function visit(
  value: unknown,
  statement: Statement,
  isOutermost = false,
  limits = new Map<Tree, ColumnLimits>(),
): void {
  if (typeof value !== 'object' || value === null) return;
  const tree = value as Tree;
  if (tree.fromClause && !tree.relation) limitTables(tree, limits);
  if (tree.intoClause) statement.hidden = 'schema';
  if (tree.funcname) statement.functions.push(namesIn(tree, 'funcname').at(-1)!);
  if (tree.ExecuteStmt) statement.hidden = 'anything';
  if (tree.A_Expr) statement.possibleCalls.add(namesIn(tree.A_Expr, 'name').at(-1)!);
  const [, ...qualified] = namesIn(tree.ColumnRef, 'fields');
  if (qualified.length > 0) statement.possibleCalls.add(`.${qualified.at(-1)}`);
  if (tree.ctename) statement.ownNames.push(tree.ctename as string);
  for (const field in tree) {
    const inner = tree[field] as Tree | undefined;
    // `FOR UPDATE OF` names aliases.
    if (!inner || field === 'lockingClause') continue;
    if (field === 'RangeVar')
      statement.reads.push({
        table: isSystem(inner) ? 'pg_catalog' : inner.relname!,
        limits: limits.get(inner),
      });
    if (WRITES.has(field)) {
      const write = writeOf(field, inner, isOutermost);
      statement.writes.push(write);
      const returnsOldData =
        inner.returningClause && (field !== 'InsertStmt' || inner.onConflictClause);
      if (returnsOldData) statement.reads.push({ table: write.table });
    }
    visit(inner, statement, false, limits);
  }
}

const isSystem = ({ schemaname }: Tree): boolean =>
  schemaname === 'pg_catalog' || schemaname === 'information_schema';

function limitTables(select: Tree, limits: Map<Tree, ColumnLimits>): void {
  const tablesIn = ({ RangeVar: table, JoinExpr: join }: Tree): Tree[] =>
    table
      ? [table]
      : join && !join.alias
        ? [child(join, 'larg')!, child(join, 'rarg')!].flatMap(tablesIn)
        : [];
  const tables = children(select, 'fromClause').flatMap(tablesIn);
  const nameOf = ({ alias, relname }: Tree): string => alias?.aliasname ?? relname!;
  for (const table of tables) {
    const isClear =
      !table.alias?.colnames &&
      tables.filter((each) => nameOf(each) === nameOf(table)).length === 1;
    if (isClear) limits.set(table, limitsIn(child(select, 'whereClause'), nameOf(table)));
  }
}

function isolationSetBy(tree: Tree): Statement['isolation'] {
  const [name, args] = [String(tree.name).toLowerCase(), children(tree, 'args')];
  if (name === 'transaction') return isolationIn(args, 'transaction');
  if (name === 'session characteristics') return isolationIn(args, 'session');
  if (name === 'transaction snapshot') return { scope: 'transaction', keepsSnapshot: true };
  if (!name.endsWith('transaction_isolation')) return undefined;
  return {
    scope: name.startsWith('default') ? 'session' : 'transaction',
    keepsSnapshot: keepsSnapshot(args[0]?.A_Const?.sval?.sval),
  };
}

function isolationIn(options: Tree[], scope: 'transaction' | 'session'): Statement['isolation'] {
  const option = options.find(({ DefElem: each }) => each?.defname === 'transaction_isolation');
  return (
    option && {
      scope,
      keepsSnapshot: keepsSnapshot(child(option.DefElem, 'arg')?.A_Const?.sval?.sval),
    }
  );
}

/** Under these two levels each statement sees all that was committed before it. */
export const keepsSnapshot = (level = ''): boolean => !/^read (un)?committed$/i.test(level);
