import { digest } from '../digest.js';

/** The number is the version of the layout of keys and messages. */
const PREFIX = 'output-cache:1';

// Messages list both kinds of name, so a key and a tag of the same text must differ.
export const nameOfKey = (key: string): string => digest(`key ${key}`);
export const nameOfTag = (tag: string): string => digest(`tag ${tag}`);

export function clockKeyOf(namespace: string, partition: number): string {
  return `${PREFIX}:{${nameOfNamespace(namespace)}:${partition}}`;
}

export function channelOf(namespace: string): string {
  return `${PREFIX}:${nameOfNamespace(namespace)}`;
}

function nameOfNamespace(namespace: string): string {
  return /^[\w.-]{0,64}$/.test(namespace) ? namespace : `~${digest(namespace)}`;
}
