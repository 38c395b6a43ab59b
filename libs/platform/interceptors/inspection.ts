import type { ResultShape } from './result-shape.js';

/** A logger reads these. They tell nothing of what is in a field or a row. */
const DESCRIPTIVE = new Set<PropertyKey>(['length', 'join', 'toJSON']);

/**
 * Tells an access check from a logger, where both read the stand-in and pass it on. A check such as
 * `result.status === 'draft' && …` finds nothing to refuse there, so it must see the real result.
 * A logger takes all fields at once, or turns the ones that it takes into text.
 */
export class Inspection {
  private unprinted = 0;
  private hasListedFields = false;

  constructor(
    private readonly target: object,
    private readonly shape: ResultShape,
  ) {}

  get mayBeCheck(): boolean {
    return this.unprinted > 0;
  }

  noteRead(key: PropertyKey | undefined): void {
    if (key === undefined) this.hasListedFields = true;
    else if (!this.hasListedFields && this.leadsToData(key)) this.unprinted++;
  }

  noteClassTest(): void {
    if (this.shape.isInstance) this.unprinted++;
  }

  notePrint(): void {
    if (this.unprinted > 0) this.unprinted--;
  }

  private leadsToData(key: PropertyKey): boolean {
    if (DESCRIPTIVE.has(key) || key in Object.prototype) return false;
    if (key === '0' || key in this.target) return true;
    // A class may have getters, which are not among the fields.
    return typeof key === 'string' && this.shape.isInstance === true;
  }
}

/** The value of each field of the stand-in. */
export function fieldStandIn(onPrint: () => void): unknown[] {
  return Object.defineProperties([], {
    toJSON: { value: () => (onPrint(), []) },
    [Symbol.toPrimitive]: { value: (hint: string) => (hint === 'string' && onPrint(), '') },
  });
}
