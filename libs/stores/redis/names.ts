import { digest } from '../digest.js';

/** The number is the version of the layout of keys and messages. */
const PREFIX = 'output-cache:1';

/** Without `partitions`, a Cluster has this many, and a single server one. */
export const CLUSTER_PARTITIONS = 8;
const SLOTS = 16_384;

// Messages list both kinds of name, so a key and a tag of the same text must differ.
export const nameOfKey = (key: string): string => digest(`key ${key}`);
export const nameOfTag = (tag: string): string => digest(`tag ${tag}`);

export function clockKeyOf(namespace: string, partition: number): string {
  return `${PREFIX}:{${nameOfNamespace(namespace)}:${partition}}`;
}

/** With `partitions`: a name whose hash slot is near the middle of this partition's share of all. */
export function spreadClockKeyOf(namespace: string, partition: number, count: number): string {
  const share = SLOTS / count;
  for (let salt = 0; ; salt++) {
    const hashTag = `${nameOfNamespace(namespace)}:${partition}/${count}:${salt}`;
    if (Math.abs(slotOf(hashTag) - (partition + 0.5) * share) < share / 8)
      return `${PREFIX}:{${hashTag}}`;
  }
}

export function channelOf(namespace: string): string {
  return `${PREFIX}:${nameOfNamespace(namespace)}`;
}

function nameOfNamespace(namespace: string): string {
  return /^[\w.-]{0,64}$/.test(namespace) ? namespace : `~${digest(namespace)}`;
}

/** CRC-16/XMODEM, as Redis's cluster specification has it. */
function slotOf(hashTag: string): number {
  let crc = 0;
  for (const byte of Buffer.from(hashTag)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}
