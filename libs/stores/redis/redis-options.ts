import type { Cluster, Redis } from 'ioredis';
import { OptionError, checkOptions, is, toBytes, toMilliseconds } from '../../options/index.js';
import type { Duration, Schema, Size } from '../../options/index.js';
import { timerDuration } from '../timer-duration.js';

export type Client = Redis | Cluster;

/** By shape, because versions 5 and 6 of ioredis may both be installed, and their types differ. */
interface AnyIoredis {
  readonly isCluster: boolean;
  defineCommand(name: string, definition: { lua: string }): void;
}

export interface RedisLocalOptions {
  /** The most memory that local copies take. Default `'50mb'`. */
  sizeLimit?: Size;
  /** `'strict'` (default) asks Redis on each hit whether the copy is valid; `'eventual'` does not. */
  consistency?: 'strict' | 'eventual';
  /** With `'eventual'`, how long another node's change may go unnoticed. Default `'1s'`. */
  maxStaleness?: Duration;
}

export interface RedisStoreOptions {
  /** A `redis://` or `rediss://` URL. Give this or `client`. */
  url?: string;
  /** An ioredis client, or a cache-manager-ioredis-yet store. The cache never closes it. */
  client?: AnyIoredis | { readonly client: AnyIoredis };
  /** How long a call may take before the request goes on without the cache. Default `'250ms'`. */
  timeout?: Duration;
  /** The copies kept in this process, or `false` for none. Default: strict, `'50mb'`. */
  local?: RedisLocalOptions | boolean;
  /** Spreads a namespace evenly over a Cluster: a multiple of its masters. Default: a fixed 8. */
  partitions?: number;
}

/** The options after checking, in milliseconds and bytes. */
export interface RedisSettings {
  readonly server: string | Client;
  readonly timeout: number;
  readonly partitions: number | undefined;
  readonly localSizeLimit: number | undefined;
  /** None when consistency is strict. */
  readonly maxStaleness: number | undefined;
}

const WHERE = 'redisStore';

const schema: Schema<RedisStoreOptions> = {
  url: is.text,
  // Checked by `serverOf`, whose errors do not print a password.
  client: is.rule('a client', () => true),
  timeout: timerDuration,
  partitions: is.integer(1, 256),
  local: is.either(
    is.boolean,
    is.object<RedisLocalOptions>({
      sizeLimit: is.size,
      consistency: is.oneOf('strict', 'eventual'),
      maxStaleness: timerDuration,
    }),
  ),
};

export function settingsOf(options: RedisStoreOptions): RedisSettings {
  checkOptions(schema, options, WHERE);
  const local = typeof options.local === 'object' ? options.local : {};
  const eventual = local.consistency === 'eventual';
  if (!eventual && local.maxStaleness !== undefined) {
    const expected = "left out unless consistency is 'eventual'";
    throw new OptionError(WHERE, 'local.maxStaleness', expected, local.maxStaleness);
  }
  return {
    server: serverOf(options),
    partitions: options.partitions,
    timeout: toMilliseconds(options.timeout ?? '250ms'),
    localSizeLimit: options.local === false ? undefined : toBytes(local.sizeLimit ?? '50mb'),
    maxStaleness: eventual ? toMilliseconds(local.maxStaleness ?? '1s') : undefined,
  };
}

function serverOf({ url, client }: RedisStoreOptions): string | Client {
  if (client === undefined) {
    if (url !== undefined && /^rediss?:\/\//.test(url) && URL.canParse(url)) return url;
    const expected = 'a redis:// or rediss:// URL, unless "client" is set';
    throw new OptionError(WHERE, 'url', expected, withoutPassword(url));
  }
  if (url !== undefined) {
    throw new OptionError(WHERE, 'url', 'left out when "client" is set', withoutPassword(url));
  }
  const found = [client, (client as { client?: unknown } | null)?.client].find(isClient);
  if (found) return found;
  const expected = 'an ioredis Redis or Cluster, or an awaited cache-manager-ioredis-yet store';
  throw new OptionError(
    WHERE,
    'client',
    expected,
    (client as object | null)?.constructor ?? client,
  );
}

// By shape, because the application may have its own copy of ioredis.
function isClient(value: unknown): value is Client {
  return typeof (value as Partial<Client> | null | undefined)?.defineCommand === 'function';
}

function withoutPassword(url: string | undefined): string | undefined {
  return url?.replace(/^(\w+:\/\/)?.*@/s, '$1***@').replace(/\?.*/s, '?***');
}
