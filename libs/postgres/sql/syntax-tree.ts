/** A node of PostgreSQL's syntax tree, or its fields: only those that the tracker reads. */
export interface Tree {
  readonly [field: string]: unknown;
  readonly RangeVar?: Tree;
  readonly JoinExpr?: Tree;
  readonly BoolExpr?: Tree;
  readonly A_Expr?: Tree;
  readonly ColumnRef?: Tree;
  readonly TypeCast?: Tree;
  readonly ResTarget?: Tree;
  readonly DefElem?: Tree;
  readonly SelectStmt?: Tree;
  readonly List?: Tree;
  readonly IndexElem?: Tree;
  readonly A_ArrayExpr?: Tree;
  readonly String?: { readonly sval: string };
  readonly ParamRef?: { readonly number: number };
  readonly A_Const?: {
    readonly ival?: { readonly ival?: number };
    readonly fval?: { readonly fval: string };
    readonly sval?: { readonly sval?: string };
  };
  readonly alias?: { readonly aliasname: string; readonly colnames?: unknown };
  readonly relname?: string;
  readonly schemaname?: string;
  readonly kind?: string;
}

export const child = (tree: Tree | undefined, field: string): Tree | undefined =>
  tree?.[field] as Tree | undefined;

export const children = (tree: Tree | undefined, field: string): Tree[] =>
  (tree?.[field] ?? []) as Tree[];

/** The parts of a name such as `public.products.id`. A star is `*`. */
export const namesIn = (tree: Tree | undefined, field: string): string[] =>
  children(tree, field).map((part) => part.String?.sval ?? '*');
