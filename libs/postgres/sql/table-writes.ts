import { MAX_NAMED_ROWS } from '../effects/row-keys.js';
import { allOperands, limitsIn } from './column-limits.js';
import { ALL_OPERATIONS } from './statement.js';
import type { Operand, TableWrite } from './statement.js';
import { child, children, namesIn } from './syntax-tree.js';
import type { Tree } from './syntax-tree.js';

const targetsOf = (tree: Tree | undefined, field = 'targetList'): string[] =>
  children(tree, field).map((target) => target.ResTarget?.name as string);

/** The write of an INSERT, UPDATE, DELETE or MERGE. Only the outermost one has the result to itself. */
export function writeOf(type: string, tree: Tree, isOutermost: boolean): TableWrite {
  const { relname, alias } = child(tree, 'relation')!;
  const table = relname!;
  if (type === 'MergeStmt') return { table, operations: ALL_OPERATIONS };
  const isAlone = !tree.fromClause && !tree.usingClause;
  const returned = isOutermost && isAlone ? returnedBy(tree) : undefined;
  if (type === 'InsertStmt') return { table, returned, ...insertOf(tree) };
  const limits = limitsIn(child(tree, 'whereClause'), alias?.aliasname ?? table);
  if (type === 'DeleteStmt') return { table, returned, limits, operations: ['delete'] };
  const setsDefault = JSON.stringify(tree.targetList).includes('"SetToDefault":');
  return { table, returned, limits, operations: ['update'], columns: targetsOf(tree), setsDefault };
}

function insertOf(tree: Tree): Omit<TableWrite, 'table'> {
  const rows = children(child(tree, 'selectStmt')?.SelectStmt, 'valuesLists');
  const conflict = child(tree, 'onConflictClause');
  const isUpsert = conflict?.action === 'ONCONFLICT_UPDATE';
  const arbiters = children(child(conflict, 'infer'), 'indexElems').map(
    (each) => each.IndexElem?.name,
  );
  const limits = new Map<string, Operand[]>();
  for (const [index, column] of targetsOf(tree, 'cols').entries()) {
    // The row that an upsert updates is known to share only the columns of the conflict.
    if (
      rows.length === 0 ||
      tree.override === 'OVERRIDING_USER_VALUE' ||
      (isUpsert && !arbiters.includes(column))
    )
      continue;
    const operands =
      rows.length <= MAX_NAMED_ROWS &&
      allOperands(rows.map((row) => children(row.List, 'items')[index]));
    if (operands) limits.set(column, operands);
  }
  return isUpsert
    ? { limits, operations: ['insert', 'update'], columns: targetsOf(conflict) }
    : { limits, operations: ['insert'], columns: [] };
}

function returnedBy(tree: Tree): ReadonlyMap<string, string> {
  const targets = children(child(tree, 'returningClause'), 'exprs').map(({ ResTarget: target }) => {
    const column = namesIn(child(target, 'val')?.ColumnRef, 'fields').at(-1);
    return [column, (target?.name as string | undefined) ?? column];
  });
  return new Map(targets.filter((pair): pair is [string, string] => pair[0] !== undefined));
}
