import { randomInt } from 'node:crypto';

const BITS = 2 ** 23;

/** The tags of live entries, in a fixed megabyte. It may take an unused tag for used, never the reverse. */
export class TagsInUse {
  private readonly bits = new Uint8Array(BITS / 8);
  /** Differs for each pass, so that the same tag is not spared every time. */
  private readonly seed = randomInt(2 ** 31);

  add(name: string): void {
    const bit = this.bitOf(name);
    this.bits[bit >> 3]! |= 1 << (bit & 7);
  }

  mayHave(name: string): boolean {
    const bit = this.bitOf(name);
    return (this.bits[bit >> 3]! & (1 << (bit & 7))) !== 0;
  }

  private bitOf(name: string): number {
    let mixed = this.seed;
    for (let at = 0; at < name.length; at++)
      mixed = Math.imul(mixed ^ name.charCodeAt(at), 0x01000193);
    return mixed >>> 9;
  }
}
