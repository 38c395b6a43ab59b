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

/** Undoes `userTag`, and leaves out the other kinds. */
export function userTagsAmong(tags: Iterable<string>): string[] {
  return [...tags].filter((tag) => tag.startsWith('t')).map((tag) => tag.slice(1));
}
