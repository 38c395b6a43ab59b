import type { Assumptions } from '../http/index.js';
import { is, toBytes, toMilliseconds } from '../options/index.js';
import type { Duration, Schema, Size } from '../options/index.js';

export interface GatewayOptions {
  /** A client's `Cache-Control` has no effect, so it cannot force a miss. Default: `false`. */
  ignoreRequestDirectives?: boolean;
  /** The longest lifetime to guess from `Last-Modified` where none is stated. Default: 0, none. */
  heuristicFreshness?: Duration;
  /** How long a stale response with no such directive stands in for a failure. Default: 0. */
  staleIfError?: Duration;
  /** How long a stale response with a validator is kept for revalidation. Default: `'10m'`. */
  keepStale?: Duration;
  /** How long a request waits for another one's result; 0 never waits. Default: 10 seconds. */
  lockTimeout?: Duration;
  /** A larger body is sent but not stored. Default: `'16mb'`. */
  maxBodySize?: Size;
  /** Headers that describe one request and are not replayed, besides the well-known ones. */
  omitHeaders?: readonly string[];
  /** Writes hits straight to the socket, with no request or response object. Default: `false`. */
  direct?: boolean;
}

export const gatewaySchema: Schema<GatewayOptions> = {
  ignoreRequestDirectives: is.boolean,
  heuristicFreshness: is.duration,
  staleIfError: is.duration,
  keepStale: is.duration,
  lockTimeout: is.duration,
  maxBodySize: is.size,
  omitHeaders: is.headerNames,
  direct: is.boolean,
};

/** The options in milliseconds and bytes, with their defaults. */
export interface GatewaySettings extends Assumptions {
  readonly ignoreRequestDirectives: boolean;
  readonly keepStale: number;
  readonly lockTimeout: number;
  readonly maxBodySize: number;
  readonly omitHeaders: readonly string[];
}

export function settingsFrom(options: GatewayOptions): GatewaySettings {
  return {
    ignoreRequestDirectives: options.ignoreRequestDirectives ?? false,
    maxHeuristicLifetime: toMilliseconds(options.heuristicFreshness ?? 0),
    staleIfError: toMilliseconds(options.staleIfError ?? 0),
    keepStale: toMilliseconds(options.keepStale ?? '10m'),
    lockTimeout: toMilliseconds(options.lockTimeout ?? 10),
    maxBodySize: toBytes(options.maxBodySize ?? '16mb'),
    omitHeaders: (options.omitHeaders ?? []).map((name) => name.toLowerCase()),
  };
}
