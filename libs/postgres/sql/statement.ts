/** Where a value comes from: the number of a parameter, or a constant. */
export type Operand =
  { readonly parameter: number; readonly isList?: boolean } | { readonly constant: string };

/** By column: the only values that it can have in the rows that a statement touches. */
export type ColumnLimits = ReadonlyMap<string, readonly Operand[]>;

export interface TableRead {
  readonly table: string;
  readonly limits?: ColumnLimits;
}

export type Operation = 'insert' | 'update' | 'delete' | 'truncate';

export const ALL_OPERATIONS: readonly Operation[] = ['insert', 'update', 'delete'];

export interface TableWrite extends TableRead {
  readonly operations: readonly Operation[];
  /** The columns that an update sets. Nothing where they are not known. */
  readonly columns?: readonly string[];
  /** An update that sets a column to `DEFAULT`. */
  readonly setsDefault?: boolean;
  /** By column: its name in the result, which has every row that was written. `*` stands for all. */
  readonly returned?: ReadonlyMap<string, string>;
}

/** What one SQL statement says by itself, with no knowledge of the database. */
export interface Statement {
  readonly reads: TableRead[];
  readonly writes: TableWrite[];
  readonly functions: string[];
  /** Operators, and qualified columns as `.name`. Either may stand for a function. */
  readonly possibleCalls: Set<string>;
  /** Names that `WITH` defines. */
  readonly ownNames: string[];
  control?: 'begin' | 'commit' | 'rollback';
  /** `AND CHAIN`: another transaction begins at once. */
  chains?: boolean;
  isolation?: { readonly scope: 'transaction' | 'session'; readonly keepsSnapshot: boolean };
  /** What it may do that its text does not show. `cursor` reads from an earlier snapshot. */
  hidden?: 'cursor' | 'anything' | 'schema';
}

export const emptyStatement = (): Statement => ({
  reads: [],
  writes: [],
  functions: [],
  possibleCalls: new Set(),
  ownNames: [],
});
