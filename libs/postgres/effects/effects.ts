import { sourceTag } from '../../engine/index.js';
import { ANY_WRITE, EVERY_READ, bulkTag } from '../../tracking/index.js';
import type { RelationInfo } from '../catalog/catalog-query.js';
import type { Catalog } from '../catalog/catalog.js';
import { ALL_OPERATIONS } from '../sql/statement.js';
import type { ColumnLimits, Operation, Statement, TableWrite } from '../sql/statement.js';
import { keysReturned, keysWithin } from './row-keys.js';
import type { QueryResult } from './row-keys.js';

/** Bits of `pg_trigger.tgtype`. */
const FIRES_ON: Record<Operation, number> = { insert: 4, delete: 8, update: 16, truncate: 32 };
const BEFORE_ROW = 3;

/** Foreign-key actions that change the rows which point at a row: cascade, set null, set default. */
const CHANGING = 'cnd';

/** The tags that one statement reads and writes, through all that the database does on its behalf. */
export class Effects {
  readonly reads: string[] = [];
  readonly writes: string[] = [];
  /** Also true where all of its writes are ignored. */
  hasWritten = false;
  changesSchema = false;
  /** Why it was not fully understood, if it was not. */
  doubt?: string;
  /** A name that the catalogue lacks. */
  missing?: string;
  private followed?: Set<string>;

  constructor(private readonly catalog: Catalog | undefined) {}

  /** Without `values`, as inside a function, no row is named. */
  add(
    statement: Statement,
    values?: readonly unknown[],
    result?: QueryResult,
    mayWrite = true,
  ): this {
    const { hidden, reads, writes, functions, possibleCalls, ownNames } = statement;
    if (hidden === 'schema' && mayWrite) this.changesSchema = true;
    if (hidden)
      this.giveUp(
        hidden === 'schema' ? undefined : 'its text does not show what it does',
        mayWrite && hidden !== 'cursor',
      );
    for (const { table, limits } of reads) {
      const isOwn = ownNames.includes(table);
      if (!isOwn || this.catalog?.relationsNamed(table))
        this.read(table, isOwn ? undefined : limits, values);
    }
    for (const write of writes) this.write(write, values, result);
    for (const name of functions) this.call(name);
    for (const name of possibleCalls) this.callBehind(name);
    return this;
  }

  write(
    write: TableWrite,
    values?: readonly unknown[],
    result?: QueryResult,
    isFromParent = false,
  ): this {
    const { table, operations, columns } = write;
    const { catalog } = this;
    this.hasWritten = true;
    const isIgnored =
      catalog?.ignores(table) ||
      (operations.join() === 'update' &&
        columns?.every((column) => catalog?.ignores(table, column)));
    const relations = catalog?.relationsNamed(table) ?? (isIgnored ? [] : this.lacks(table, true));
    const full = withGeneratedColumns(write, relations);
    if (!isIgnored) {
      const keys = values && this.keysWritten(full, relations, values, result);
      this.writes.push(
        sourceTag(table),
        ...(keys?.map((key) => sourceTag(table, key)) ?? [bulkTag(table)]),
      );
    }
    // A write that came down from the only parent has named its rows there.
    for (const relation of isIgnored ? [] : relations)
      if (!isFromParent || relation.parents.length > 1) this.writeParents(relation);
    if (!this.isNew(`write ${table} ${operations.join()} ${columns?.join() ?? '*'}`)) return this;
    for (const relation of relations) this.followWrite(relation, full, Boolean(isIgnored));
    return this;
  }

  private read(table: string, limits?: ColumnLimits, values?: readonly unknown[]): void {
    const relations = this.catalog?.relationsNamed(table) ?? this.lacks(table, false);
    const key = limits?.size && this.catalog?.keyOf(table);
    const keys = key && values && keysWithin(limits, key, values);
    this.reads.push(keys ? bulkTag(table) : sourceTag(table));
    for (const each of keys || []) this.reads.push(sourceTag(table, each));
    for (const { kind, usesRelations, usesFunctions } of relations) {
      // A materialized view changes only when it is refreshed.
      if (kind === 'm') continue;
      for (const name of usesRelations) if (this.isNew(`read ${name}`)) this.read(name);
      for (const name of usesFunctions) this.call(name);
    }
  }

  private keysWritten(
    write: TableWrite,
    relations: readonly RelationInfo[],
    values: readonly unknown[],
    result?: QueryResult,
  ): string[] | undefined {
    const key = this.catalog?.keyOf(write.table);
    if (!key || key.some(({ column }) => write.columns?.includes(column))) return undefined;
    const mayMove = relations.some(({ triggers, children: parts }) =>
      [
        triggers,
        ...parts
          .flatMap((name) => this.catalog!.relationsNamed(name) ?? [])
          .map((part) => part.triggers),
      ]
        .flat()
        .some(
          (trigger) =>
            (trigger.type & BEFORE_ROW) === BEFORE_ROW &&
            fires(trigger, write.operations) &&
            this.catalog!.mayChangeKey(
              trigger.function,
              key.map(({ column }) => column),
            ),
        ),
    );
    return mayMove
      ? undefined
      : (keysWithin(write.limits, key, values) ?? keysReturned(write, key, result));
  }

  private followWrite(
    relation: RelationInfo,
    { operations, columns, setsDefault }: TableWrite,
    isIgnored: boolean,
  ): void {
    if (relation.hasRules) this.giveUp(`${relation.name} has rules`, true);
    const triggers = relation.triggers.filter((trigger) => fires(trigger, operations));
    for (const trigger of triggers) this.call(trigger.function);
    if (operations.includes('insert') || setsDefault)
      for (const name of relation.defaultFunctions) this.call(name);
    if (!isIgnored) {
      // An update can move a row between partitions.
      const below = operations.includes('update') ? ALL_OPERATIONS : operations;
      for (const table of relation.children)
        this.write({ table, operations: below }, undefined, undefined, true);
      if (relation.kind === 'v')
        for (const table of relation.usesRelations) this.write({ table, operations });
    }
    // A BEFORE trigger may set any column.
    const changed = triggers.some(
      ({ type, function: name }) =>
        (type & BEFORE_ROW) === BEFORE_ROW &&
        relation.referencedBy.some((each) => this.catalog!.mayChangeKey(name, each.columns)),
    )
      ? undefined
      : columns;
    for (const { table, onDelete, onUpdate, columns: referenced } of relation.referencedBy) {
      if (operations.includes('truncate')) this.write({ table, operations });
      if (operations.includes('delete') && CHANGING.includes(onDelete))
        this.write({ table, operations: [onDelete === 'c' ? 'delete' : 'update'] });
      if (
        operations.includes('update') &&
        CHANGING.includes(onUpdate) &&
        (changed?.some((column) => referenced.includes(column)) ?? true)
      )
        this.write({ table, operations: ['update'] });
    }
  }

  private writeParents({ parents }: RelationInfo): void {
    for (const name of parents) {
      if (!this.isNew(`parent ${name}`)) continue;
      this.writes.push(sourceTag(name), bulkTag(name));
      for (const parent of this.catalog!.relationsNamed(name) ?? []) this.writeParents(parent);
    }
  }

  private callBehind(name: string): void {
    for (const each of this.catalog?.functionsBehind(name) ?? [])
      if (this.isNew(`behind ${each}`)) this.call(each);
  }

  private call(name: string): void {
    this.callBehind(name);
    const routines = this.catalog?.routinesNamed(name) ?? this.lacks(name, true);
    if (routines.length === 0 || !this.isNew(`call ${name}`)) return;
    for (const { statements, mayWrite } of routines) {
      const { doubt } = this;
      for (const statement of statements) this.add(statement, undefined, undefined, mayWrite);
      if (!doubt && statements.some(({ hidden }) => hidden))
        this.doubt = `the function ${name} does not show what it does`;
    }
  }

  private lacks(name: string, mayWrite: boolean): [] {
    this.missing ??= name;
    this.giveUp(
      this.catalog ? `the catalogue has no ${name}` : 'the catalogue was not at hand',
      mayWrite,
    );
    return [];
  }

  private giveUp(reason: string | undefined, mayWrite: boolean): void {
    this.doubt ??= reason;
    this.reads.push(ANY_WRITE);
    if (mayWrite) this.writes.push(EVERY_READ);
    this.hasWritten ||= mayWrite;
  }

  private isNew(step: string): boolean {
    return !(this.followed ??= new Set()).has(step) && Boolean(this.followed.add(step));
  }
}

/** An update may change them without naming them. */
function withGeneratedColumns(write: TableWrite, relations: readonly RelationInfo[]): TableWrite {
  if (!write.columns || !write.operations.includes('update')) return write;
  const generated = relations.flatMap(({ generatedColumns }) => generatedColumns);
  return { ...write, columns: [...write.columns, ...generated] };
}

const fires = ({ type }: { type: number }, operations: readonly Operation[]): boolean =>
  operations.some((operation) => type & FIRES_ON[operation]);
