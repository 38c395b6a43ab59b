import { OptionError } from './option-error.js';

/** Merges option by option; later levels win. `undefined` is no value, `false` and `0` are. */
export function mergeOptions<T extends object>(levels: readonly (T | undefined)[]): T {
  const given = levels.flatMap((level) => Object.entries(level ?? {}));
  return Object.fromEntries(given.filter(([, value]) => value !== undefined)) as T;
}

/** Puts the policy or profile that each level names just below that level, weakest first. */
export function withPresets<K extends string, T extends { [P in K]?: string }>(
  levels: readonly (T | undefined)[],
  option: K,
  presets: Readonly<Record<string, T>>,
  where: string,
): T[] {
  return levels.flatMap((level) => {
    if (!level) return [];
    const name = level[option];
    if (name === undefined) return [level];
    if (Object.hasOwn(presets, name)) return [presets[name] as T, level];
    const known = Object.keys(presets).join(', ') || 'none';
    throw new OptionError(where, option, `a name defined in CacheModule (known: ${known})`, name);
  });
}
