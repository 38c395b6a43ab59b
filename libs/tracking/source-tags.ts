import { sourceTag } from '../engine/index.js';

/** On all that has read a database. A write that is not understood evicts it. */
export const EVERY_READ = sourceTag('(every read)');

/** On a read that is not understood. Every write evicts it. */
export const ANY_WRITE = sourceTag('(any write)');

/** The part that a read by key has beside its rows, and that a write which names no rows evicts. */
export const bulkTag = (source: string): string => sourceTag(source, '');
