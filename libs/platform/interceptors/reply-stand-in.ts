import { HttpException } from '@nestjs/common';
import { describesOneRequest, headerText } from '../../http/index.js';
import type { RouteCall } from '../route-call.js';
import type { Outcome, Review, StandIn } from './stand-in.js';
import { Inspection, fieldStandIn } from './inspection.js';
import type { ResultShape } from './result-shape.js';
import { isCloneError, tripwire } from './tripwire.js';

/** How a stage that answers in the handler's place treats an interceptor that needs the result. */
export interface AnswerRules {
  /** Whether the answer holds although an interceptor, having read the stand-in, acted on it. */
  stands(outcome: Outcome): boolean;
  /** Runs the request for real. */
  orElse(): ReturnType<NonNullable<RouteCall['resume']>>;
  /** Given for a result that was made for another caller, and that this one may have no right to. */
  readonly foreign?: ResultShape;
  /** Headers that an interceptor may set for one request, besides the well-known ones. */
  readonly omitHeaders?: readonly string[];
}

interface Head {
  readonly status: number;
  readonly headers: Record<string, string | number | string[] | undefined>;
}

export const isClientError = (outcome: Outcome): boolean =>
  'error' in outcome && outcome.error instanceof HttpException && outcome.error.getStatus() < 500;

/** A schema tells a list from an object without looking inside, which no tripwire notices. */
function isSchemaError(error: unknown): boolean {
  const { issues, cause } = (error ?? {}) as { issues?: unknown; cause?: { issues?: unknown } };
  return Array.isArray(issues ?? cause?.issues);
}

/** Stands in for the result of a handler that has not run, because its response is known. */
export class ReplyStandIn implements StandIn {
  /** An empty array, the value that the fewest interceptors trip over. */
  readonly value: unknown[] = [];
  private inspection?: Inspection;

  constructor(
    private readonly call: RouteCall,
    private readonly rules: AnswerRules,
  ) {
    const fields = rules.foreign?.fields;
    if (!fields) return;
    // A check on one of the real result's fields must not find it absent, and pass.
    const field = fieldStandIn(() => this.inspection?.notePrint());
    for (const name of fields) Reflect.set(this.value, name, field);
  }

  review(value: unknown): Review {
    const { foreign } = this.rules;
    const isWatchable = typeof value === 'object' && value !== null;
    const inspection = isWatchable && foreign ? new Inspection(value, foreign) : undefined;
    this.inspection = inspection;
    let beforeReading = isWatchable ? undefined : this.head();
    let hasTestedClass = false;
    const onRead = (key?: PropertyKey): void => {
      beforeReading ??= this.head();
      inspection?.noteRead(key);
    };
    const onClassTest = (): void => {
      hasTestedClass = true;
      inspection?.noteClassTest();
    };
    const given = isWatchable ? tripwire(value, onRead, onClassTest) : value;
    return {
      value: given,
      conclude: (outcome) => {
        const threw = 'error' in outcome;
        const hasRead =
          beforeReading !== undefined ||
          (threw &&
            (hasTestedClass || isSchemaError(outcome.error) || isCloneError(outcome.error)));
        if (!threw && outcome.value === given && inspection?.mayBeCheck) {
          if (beforeReading) this.restore(beforeReading);
          return this.withdraw();
        }
        if (!hasRead) return threw && !isClientError(outcome) ? this.withdraw() : outcome;
        const changed = beforeReading !== undefined && this.restore(beforeReading);
        if (!threw && !changed) return outcome;
        if (!this.rules.stands(outcome)) return this.withdraw();
        return threw ? { value } : outcome;
      },
    };
  }

  private withdraw(): 'again' {
    const { call, rules } = this;
    call.dropStandIn();
    call.resume = () => rules.orElse();
    return 'again';
  }

  private head(): Head {
    const { platform, response, exchange } = this.call;
    const headers = platform.headersOf(response);
    // Frameworks append to a list in place.
    for (const [name, value] of Object.entries(headers))
      if (Array.isArray(value)) headers[name] = [...value];
    return { status: exchange.response.statusCode, headers };
  }

  /** Says whether anything had changed. */
  private restore({ status, headers }: Head): boolean {
    const { platform, response, exchange } = this.call;
    if (exchange.response.headersSent) return false;
    const present = platform.headersOf(response);
    const changed = Object.keys({ ...headers, ...present }).filter(
      (name) =>
        headerText(present[name]) !== headerText(headers[name]) &&
        !describesOneRequest(name) &&
        !this.rules.omitHeaders?.includes(name),
    );
    for (const name of changed) platform.replaceHeader(response, name, headers[name]);
    const hasOtherStatus = exchange.response.statusCode !== status;
    exchange.response.statusCode = status;
    return hasOtherStatus || changed.length > 0;
  }
}
