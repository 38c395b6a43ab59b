import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import { OptionError, checkOptions, is } from '../../options/index.js';
import type { Schema } from '../../options/index.js';

export interface CacheDashboardOptions {
  /** Where the page is served, under the global prefix. Default: `'cache'`. */
  path?: string;
  /** They decide who sees the page and who may evict. At least one. */
  guards: readonly (Type<CanActivate> | CanActivate)[];
  /** Modules that provide what the guards inject. Default: none. */
  imports?: ModuleMetadata['imports'];
}

function isGuard(value: unknown): boolean {
  const instance: unknown = typeof value === 'function' ? value.prototype : value;
  return typeof (instance as Partial<CanActivate> | null | undefined)?.canActivate === 'function';
}

const schema: Schema<CacheDashboardOptions> = {
  path: is.rule(
    "a path with no parameters, such as 'admin/cache'",
    (value) => typeof value === 'string' && /^\/?[\w.~-]+(\/[\w.~-]+)*\/?$/.test(value),
  ),
  guards: is.rule(
    'a list of at least one guard, because the dashboard can empty the cache',
    (value) => Array.isArray(value) && value.length > 0 && value.every(isGuard),
  ),
  imports: is.rule('a list of modules', Array.isArray),
};

export function checkDashboardOptions(options: CacheDashboardOptions): void {
  const where = 'CacheDashboardModule';
  checkOptions(schema, options ?? {}, where);
  if (!options?.guards) throw new OptionError(where, 'guards', schema.guards.expected, undefined);
}
