import type { RelationInfo } from '../catalog/catalog-query.js';
import type { ColumnLimits, TableWrite } from '../sql/statement.js';

/** A statement that names more rows than this counts as one on the whole table. */
export const MAX_NAMED_ROWS = 100;

/** What a driver gives back. Rows may be objects or arrays. */
export interface QueryResult {
  readonly rows?: readonly unknown[];
  readonly fields?: readonly { readonly name: string }[];
  readonly rowCount?: number | null;
}

type Key = RelationInfo['key'];

const INTEGERS = new Set(['smallint', 'integer', 'bigint']);

/** Nothing unless the value has only this spelling. Text has many, under a collation or a cast. */
function canonical(value: unknown, type: string): string | undefined {
  if (typeof value !== 'string' && typeof value !== 'bigint' && !Number.isSafeInteger(value))
    return undefined;
  const text = String(value);
  if (INTEGERS.has(type)) return /^(0|-?[1-9]\d{0,18})$/.test(text) ? text : undefined;
  return type === 'uuid' && /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)
    ? text.toLowerCase()
    : undefined;
}

/** The keys of all rows that the limits allow, if they name them. */
export function keysWithin(
  limits: ColumnLimits | undefined,
  key: Key,
  values: readonly unknown[],
): string[] | undefined {
  let keys = [''];
  for (const { column, type } of key) {
    const operands = limits?.get(column);
    if (!operands) return undefined;
    const longer = [];
    for (const operand of operands) {
      const given = 'constant' in operand ? operand.constant : values[operand.parameter - 1];
      const list = 'isList' in operand ? given : [given];
      if (!Array.isArray(list)) return undefined;
      for (const value of list) {
        const text = canonical(value, type);
        if (text === undefined) return undefined;
        for (const start of keys)
          if (longer.push(start ? `${start},${text}` : text) > MAX_NAMED_ROWS) return undefined;
      }
    }
    keys = longer;
  }
  return keys;
}

/** The keys of the rows that were written, if `RETURNING` shows them. */
export function keysReturned(
  { returned }: TableWrite,
  key: Key,
  result: QueryResult | undefined,
): string[] | undefined {
  const { rows, fields = [], rowCount } = result ?? {};
  if (
    !returned ||
    !rows ||
    rows.length > MAX_NAMED_ROWS ||
    (rowCount ?? rows.length) !== rows.length
  )
    return undefined;
  const names = fields.map(({ name }) => name);
  const keys = rows.map((row) =>
    key.map(({ column, type }) => {
      const name = returned.get(column) ?? (returned.has('*') ? column : '');
      const index = names.indexOf(name);
      if (index < 0 || index !== names.lastIndexOf(name)) return undefined;
      return canonical(Reflect.get(row as object, Array.isArray(row) ? index : name), type);
    }),
  );
  return keys.flat().includes(undefined) ? undefined : keys.map((parts) => parts.join());
}
