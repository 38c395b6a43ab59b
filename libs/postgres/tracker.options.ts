import { OptionError, checkOptions, is } from '../options/index.js';
import type { Duration, Schema } from '../options/index.js';

export interface FunctionEffects {
  readonly reads?: readonly string[];
  readonly writes?: readonly string[];
}

export interface PostgresTrackerOptions {
  /** PGlite instances to follow. Connections made through `pg` need no mention. */
  pglite?: object | readonly object[];
  /** Tables, and columns as `table.column`, whose writes evict nothing. */
  ignore?: readonly string[];
  /** The tables that a function uses, where its body does not show them. Also for trigger functions. */
  functions?: Readonly<Record<string, FunctionEffects>>;
  /** Listens to the triggers of `triggerSql`. The URL must not lead to a transaction pooler. */
  outsideWrites?: { url: string };
  /** How far a replica may be behind. Without it, what is read from a replica is not stored. */
  replicaLag?: Duration;
}

const instance = is.rule(
  'a PGlite instance',
  (value) => typeof (value as { exec?: unknown } | null)?.exec === 'function',
);
const url = is.rule(
  'a postgres:// URL',
  (value) => typeof value === 'string' && /^postgres(ql)?:\/\//.test(value),
);

const schema: Schema<PostgresTrackerOptions> = {
  pglite: is.either(instance, is.listOf(instance)),
  ignore: is.texts,
  functions: is.recordOf(is.object<FunctionEffects>({ reads: is.texts, writes: is.texts })),
  outsideWrites: is.object({ url }),
  replicaLag: is.duration,
};

export function checkTrackerOptions(options: PostgresTrackerOptions): void {
  checkOptions(schema, options, 'postgresTracker');
  if (options.outsideWrites && !options.outsideWrites.url)
    throw new OptionError('postgresTracker', 'outsideWrites.url', url.expected, undefined);
}
