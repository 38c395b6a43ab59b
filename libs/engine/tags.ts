import { loosePath } from '../http/index.js';

// The first character keeps each kind of tag apart, so a user's tag cannot name one of ours.

/** On every entry. Evicting it empties the namespace. */
export const EVERYTHING_TAG = '*';

/** An entry with more tags than this is not stored. */
export const MAX_TAGS = 1000;

export const userTag = (tag: string): string => `t${tag}`;

export const pathTag = (url: string): string => `p${loosePath(url)}`;

/** For what a feature groups by itself, such as all versions of one value. */
export const internalTag = (name: string): string => `i${name}`;

/** Separates a source from its part. */
const PART = '\0';

/**
 * For what a tracker has seen: a source of data, such as a table, or one part of it. Whoever evicts
 * a part also evicts its source, so an entry may always carry the source in place of its parts.
 */
export const sourceTag = (source: string, part?: string): string =>
  part === undefined ? `d${source}` : `d${source}${PART}${part}`;

/** Undoes `sourceTag`. Nothing for the other kinds. */
export function sourceOf(tag: string): { source: string; isPart: boolean } | undefined {
  if (!tag.startsWith('d')) return undefined;
  const end = tag.indexOf(PART);
  return { source: tag.slice(1, end < 0 ? undefined : end), isPart: end >= 0 };
}

/** On every version of one value, and on what is built from it. */
export const valueTag = (key: string): string => internalTag(`value:${key}`);

export const isValueTag = (tag: string): boolean => tag.startsWith('ivalue:');

/** Undoes `userTag`, and leaves out the other kinds. */
export function userTagsAmong(tags: Iterable<string>): string[] {
  return [...tags].filter((tag) => tag.startsWith('t')).map((tag) => tag.slice(1));
}
