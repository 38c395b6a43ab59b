/** Injects the options of `CacheModule`, checked. Each feature reads its own part. */
export const MODULE_OPTIONS = Symbol('CacheModule options');
