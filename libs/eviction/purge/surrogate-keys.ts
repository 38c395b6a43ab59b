import { createHash } from 'node:crypto';
import { EVERYTHING_TAG, userTagsAmong } from '../../engine/index.js';

/** A longer key is replaced by its hash. */
const MAX_KEY_LENGTH = 200;

/** Percent-encodes all that could split a token, and the `~` that starts the package's own keys. */
const escape = (text: string): string =>
  text.replace(/[^\w.:/=@-]+/g, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );

/** The one token that stands for an engine's tag in a header. A plain user's tag stays as it is. */
export function surrogateKey(tag: string, namespace: string): string {
  const [own] = userTagsAmong([tag]);
  const scoped = tag === EVERYTHING_TAG ? namespace : `${namespace}:${tag}`;
  const key = own === undefined ? `~${escape(scoped)}` : escape(own);
  if (key.length <= MAX_KEY_LENGTH) return key;
  return `~~${createHash('sha256').update(key).digest('base64url')}`;
}

/** `Cache-Tag` is a list with commas; `Surrogate-Key` and `xkey` take spaces. */
export function joinKeys(header: string, keys: readonly string[]): string {
  return keys.join(/cache-tag$/i.test(header) ? ',' : ' ');
}
