import type { ColumnLimits, Operand } from './statement.js';
import { child, children, namesIn } from './syntax-tree.js';
import type { Tree } from './syntax-tree.js';

/** Casts that leave a canonical key as it is. */
const KEY_TYPES = new Set(['int2', 'int4', 'int8', 'uuid']);

const NO_LIMITS: ColumnLimits = new Map();

/** What a WHERE clause requires of the columns of the table that it knows as `name`. */
export function limitsIn(condition: Tree | undefined, name: string): ColumnLimits {
  if (condition?.A_Expr) return limitOf(condition.A_Expr, name);
  const terms = children(condition?.BoolExpr, 'args').map((term) => limitsIn(term, name));
  const operator = condition?.BoolExpr?.boolop;
  if (operator === 'AND_EXPR') return new Map(terms.flatMap((term) => [...term]));
  if (operator !== 'OR_EXPR') return NO_LIMITS;
  const inAll = [...terms[0]!.keys()].filter((column) => terms.every((term) => term.has(column)));
  return new Map(inAll.map((column) => [column, terms.flatMap((term) => term.get(column)!)]));
}

function limitOf(comparison: Tree, name: string): ColumnLimits {
  if (namesIn(comparison, 'name').join() !== '=') return NO_LIMITS;
  let [left, right] = [child(comparison, 'lexpr'), child(comparison, 'rexpr')];
  if (comparison.kind === 'AEXPR_OP' && !left?.ColumnRef) [left, right] = [right, left];
  const [column, table = name] = namesIn(left?.ColumnRef, 'fields').reverse();
  if (!column || table !== name) return NO_LIMITS;
  const operands = operandsOf(comparison.kind, right);
  return operands ? new Map([[column, operands]]) : NO_LIMITS;
}

function operandsOf(kind: string | undefined, tree: Tree | undefined): Operand[] | undefined {
  if (kind === 'AEXPR_OP') return allOperands([tree]);
  if (kind === 'AEXPR_IN') return allOperands(children(tree?.List, 'items'));
  if (kind !== 'AEXPR_OP_ANY') return undefined;
  const list = withoutCast(tree);
  if (list?.ParamRef) return [{ parameter: list.ParamRef.number, isList: true }];
  return list?.A_ArrayExpr && allOperands(children(list.A_ArrayExpr, 'elements'));
}

/** Nothing unless each is a parameter or a constant. */
export function allOperands(trees: readonly (Tree | undefined)[]): Operand[] | undefined {
  const operands = trees.map(withoutCast).map((tree) => {
    if (tree?.ParamRef) return { parameter: tree.ParamRef.number };
    const { ival, fval, sval } = tree?.A_Const ?? {};
    // The tree leaves a zero out.
    const constant = ival ? String(ival.ival ?? 0) : (fval?.fval ?? sval?.sval);
    return constant === undefined ? undefined : { constant };
  });
  return operands.every((operand) => operand !== undefined) ? operands : undefined;
}

function withoutCast(tree: Tree | undefined): Tree | undefined {
  const type = namesIn(child(tree?.TypeCast, 'typeName'), 'names').at(-1);
  return type && KEY_TYPES.has(type) ? child(tree?.TypeCast, 'arg') : tree;
}
