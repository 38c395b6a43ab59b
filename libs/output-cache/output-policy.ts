import { RouteTags, requireParam } from '../dependencies/index.js';
import { keyPart, queryKeyRoot } from '../http/index.js';
import { OptionError, mergeOptions, toBytes, toMilliseconds } from '../options/index.js';
import type { Route } from '../platform/index.js';
import type { OutputCacheModuleOptions, OutputCacheOptions } from './output-cache.options.js';

const DEFAULTS = {
  duration: 60,
  authenticated: 'bypass',
  statuses: [200],
  lock: true,
  lockTimeout: 10,
  staleWhileRevalidate: 0,
  staleIfError: 0,
} satisfies OutputCacheOptions;

/** A route's options with all levels merged, in the units that the engine uses. */
export class OutputPolicy {
  readonly options: OutputCacheOptions & Required<Pick<OutputCacheOptions, keyof typeof DEFAULTS>>;
  readonly keyPrefix: string;
  readonly tags: RouteTags;
  readonly duration: number;
  readonly lockTimeout: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  /** The longer of the two. */
  readonly staleWindow: number;
  readonly maxBodySize: number;
  readonly caseSensitivePaths: boolean;
  readonly queryKeys: ReadonlySet<string> | undefined;
  /** In lower case. */
  readonly headerNames: readonly string[];
  readonly omitHeaders: readonly string[];

  constructor(
    readonly route: Route,
    levels: readonly OutputCacheOptions[],
    module: OutputCacheModuleOptions,
  ) {
    const options = (this.options = { ...DEFAULTS, ...mergeOptions(levels) });
    this.keyPrefix = `o${keyPart(route.id)}`;
    this.tags = new RouteTags(route, levels);
    this.duration = toMilliseconds(options.duration);
    this.lockTimeout = options.lock ? toMilliseconds(options.lockTimeout) : 0;
    this.staleWhileRevalidate = toMilliseconds(options.staleWhileRevalidate);
    this.staleIfError = toMilliseconds(options.staleIfError);
    this.staleWindow = Math.max(this.staleWhileRevalidate, this.staleIfError);
    this.maxBodySize = toBytes(module.maxBodySize ?? '64mb');
    this.caseSensitivePaths = module.caseSensitivePaths ?? true;
    this.queryKeys = options.varyByQuery && new Set(options.varyByQuery.map(queryKeyRoot));
    this.headerNames = (options.varyByHeader ?? []).map((name) => name.toLowerCase());
    this.omitHeaders = (module.omitHeaders ?? []).map((name) => name.toLowerCase());
    for (const name of options.varyByRoute ?? []) {
      requireParam(route, 'varyByRoute', name, options.varyByRoute);
    }
    this.checkGateway();
  }

  /** What decides which requests share an entry, what is in it, and how long it lasts. */
  get shapedBy(): object {
    const { lock: _lock, lockTimeout: _lockTimeout, policy: _name, ...options } = this.options;
    const { duration, staleWhileRevalidate, staleIfError, caseSensitivePaths, omitHeaders } = this;
    const tags = [this.tags.templates, this.tags.functions];
    const times = { duration, staleWhileRevalidate, staleIfError };
    return { ...options, ...times, tags, caseSensitivePaths, omitHeaders, limit: this.maxBodySize };
  }

  /** The gateway answers before middleware and guards, so it cannot run what depends on them. */
  private checkGateway(): void {
    const { gateway, varyByValue, when, authenticated } = this.options;
    if (!gateway || !(varyByValue || when || authenticated === 'per-user')) return;
    const expected = "false on a route with varyByValue, when or authenticated: 'per-user'";
    throw new OptionError(this.route.where, 'gateway', expected, gateway);
  }
}
