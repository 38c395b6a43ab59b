import type * as library from 'libpg-query';
import { LRUCache } from 'lru-cache';
import type { FunctionInfo } from '../catalog/catalog-query.js';
import { analyze } from './analyze.js';
import { emptyStatement } from './statement.js';
import type { Statement } from './statement.js';
import { child, children } from './syntax-tree.js';
import type { Tree } from './syntax-tree.js';

/** A longer text is not parsed, and so not understood. */
const MAX_TEXT = 2 ** 20;
const CACHE_SIZE = 8 * 2 ** 20;

const UNKNOWN: readonly Statement[] = [{ ...emptyStatement(), hidden: 'anything' }];

/** PostgreSQL's own parser, asked once for each text. */
export class SqlParser {
  private readonly known = new LRUCache<string, readonly Statement[]>({
    maxSize: CACHE_SIZE,
    sizeCalculation: (_, text) => 4 * text.length + 1500,
  });

  private constructor(private readonly parser: typeof library) {}

  static async load(): Promise<SqlParser> {
    const parser = await import('libpg-query').catch((cause: unknown) => {
      throw new Error(
        'postgresTracker could not load "libpg-query". Install it with: npm install libpg-query',
        { cause },
      );
    });
    await parser.loadModule();
    return new SqlParser(parser);
  }

  /** Never throws: what it cannot read may do anything. */
  parse(text: string): readonly Statement[] {
    if (text.length > MAX_TEXT) return UNKNOWN;
    let statements = this.known.get(text);
    if (!statements)
      this.known.set(text, (statements = orUnknown(() => this.trees(text).map(analyze))));
    return statements;
  }

  /** The statements in a function, from its `CREATE FUNCTION`. */
  parseFunction({ language, source, definition }: FunctionInfo): readonly Statement[] {
    return orUnknown(() => {
      if (language === 'plpgsql')
        return embeddedIn(this.parser.parsePlPgSQLSync(definition!)).flatMap((text) =>
          this.parse(text),
        );
      if (language !== 'sql') return UNKNOWN;
      if (source) return this.parse(source);
      const body = child(child(this.trees(definition!)[0], 'CreateFunctionStmt'), 'sql_body');
      return [analyze({ ReturnStmt: body })];
    });
  }

  /** The text without its values and comments, for people to read. */
  describe(text: string): string {
    try {
      const { tokens } = this.parser.scanSync(text.slice(0, MAX_TEXT));
      const words = tokens
        .filter(({ tokenName }) => !tokenName.endsWith('COMMENT'))
        .map(({ text: word }) => (/^(\$\d+|"[^"]*"|[a-z_]\w*|[^\w'$]+)$/i.test(word) ? word : '?'));
      return words
        .join(' ')
        .replace(/ ?([.(]) | (?=[,)])/g, '$1')
        .slice(0, 300);
    } catch {
      return `${/^\s*([a-z]{0,20})/i.exec(text)![1]} …`;
    }
  }

  private trees(text: string): Tree[] {
    return text.trim()
      ? children(this.parser.parseSync(text) as Tree, 'stmts').map((each) => child(each, 'stmt')!)
      : [];
  }
}

function orUnknown(parse: () => readonly Statement[]): readonly Statement[] {
  try {
    return parse();
  } catch {
    return UNKNOWN;
  }
}

/** The SQL in a PL/pgSQL tree. It throws at a statement that is built as the function runs. */
function embeddedIn(value: unknown): string[] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([field, inner]) => {
    if (/^PLpgSQL_stmt_dyn|^dynquery$/.test(field)) throw new Error('dynamic SQL');
    if (field !== 'PLpgSQL_expr') return embeddedIn(inner);
    // Mode 0 is a statement, 2 an expression, and the higher ones are assignments.
    const { query, parseMode = 0 } = inner as { query: string; parseMode?: number };
    return parseMode === 0 ? query : `select ${parseMode > 2 ? query.replace(/:?=/, ',') : query}`;
  });
}
