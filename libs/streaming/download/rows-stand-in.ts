import { isCloneError, tripwire } from '../../platform/index.js';
import type { Review, StandIn } from '../../platform/index.js';

/** How deep in an envelope the rows are looked for. */
const ENVELOPE_DEPTH = 4;

export function rowsBypass(where: string, what: string): TypeError {
  return new TypeError(
    `${where}: streamed rows do not pass through ${what}, which may be hiding something. Do the ` +
      'same to each row in @StreamResponse({ serialize }); if it hides nothing, give `(row) => row`.',
  );
}

/**
 * The empty array that interceptors get in place of the rows. One that looks into it, or drops it,
 * may mean to hide a field, and never will. Failing the request is better than sending that field.
 */
export class RowsStandIn implements StandIn {
  readonly rows: unknown[];
  private wasRead = false;

  /** With `isVouchedFor`, the route has said in `serialize` what each row may show. */
  constructor(
    private readonly where: string,
    private readonly isVouchedFor: boolean,
  ) {
    this.rows = isVouchedFor ? [] : tripwire([], (key) => (this.wasRead ||= leadsToRows(key)));
  }

  review(value: unknown, interceptor: string): Review {
    const name = interceptor === 'Object' ? 'an interceptor' : interceptor;
    return {
      value,
      conclude: (outcome) => {
        if (this.isVouchedFor) return outcome;
        const isLost =
          'value' in outcome
            ? !this.isWithin(outcome.value, ENVELOPE_DEPTH)
            : isCloneError(outcome.error);
        return this.wasRead || isLost ? { error: rowsBypass(this.where, name) } : outcome;
      },
    };
  }

  private isWithin(value: unknown, depth: number): boolean {
    if (value === this.rows) return true;
    if (depth === 0 || typeof value !== 'object' || value === null) return false;
    return partsOf(value).some((part) => this.isWithin(part, depth - 1));
  }
}

/** What JSON would take from it. An envelope may do its hiding in `toJSON`. */
function partsOf(envelope: { toJSON?(): unknown }): unknown[] {
  try {
    const json: unknown = envelope.toJSON ? envelope.toJSON() : envelope;
    return json === envelope ? Object.values(envelope) : [json];
  } catch {
    return [];
  }
}

/** Asking a list for a field such as `meta` gives what it would on a plain route: nothing. */
function leadsToRows(key: PropertyKey | undefined): boolean {
  if (key === undefined || /^\d+$/.test(String(key))) return true;
  return key !== 'constructor' && key in Array.prototype;
}
