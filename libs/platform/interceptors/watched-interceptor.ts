import { AsyncResource } from 'node:async_hooks';
import { StreamableFile } from '@nestjs/common';
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { EmptyError, Observable, from, isObservable, map, mergeAll, throwError } from 'rxjs';
import { Exchange } from '../exchange.js';
import { RequestState } from '../request-state.js';
import { isKnownSerializer } from './known-serializers.js';
import type { Outcome, Review } from './stand-in.js';

const entered = new RequestState<readonly NestInterceptor[]>();

/** The known serializers that the request has entered, innermost first. */
export const serializersOf = (exchange: Exchange): readonly NestInterceptor[] =>
  entered.get(exchange) ?? [];

/** Every known serializer lets a file pass untouched. */
const NOTHING_TO_SERIALIZE = new StreamableFile(new Uint8Array());

const passAround = (value: unknown): Review => ({
  value: NOTHING_TO_SERIALIZE,
  conclude: () => ({ value }),
});

/** Runs one of the application's interceptors as it is, unless its result is a stand-in. */
export class WatchedInterceptor implements NestInterceptor {
  private readonly isSerializer: boolean;

  constructor(private readonly interceptor: NestInterceptor) {
    this.isSerializer = isKnownSerializer(interceptor);
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const exchange = Exchange.behind(context) as Exchange;
    if (this.isSerializer) entered.set(exchange, [this.interceptor, ...serializersOf(exchange)]);
    let review: Review | undefined;
    let scope: AsyncResource;
    const hand = (value: unknown): unknown => {
      const standIn = exchange.call?.standIn;
      if (!standIn) return value;
      scope = standIn.scope ??= new AsyncResource('StandIn');
      const { name } = this.interceptor.constructor ?? Object;
      review = this.isSerializer ? passAround(value) : standIn.review(value, name);
      return review.value;
    };
    const results = this.call(context, { handle: () => next.handle().pipe(map(hand)) });

    return new Observable((subscriber) => {
      let last: Outcome | undefined;
      const conclude = (outcome: Outcome): void => {
        const verdict = (review as Review).conclude(outcome);
        if (verdict === 'again')
          scope.runInAsyncScope(() => this.intercept(context, next).subscribe(subscriber));
        else if ('error' in verdict) subscriber.error(verdict.error);
        else {
          subscriber.next(verdict.value);
          subscriber.complete();
        }
      };
      return results.subscribe({
        next: (value) => (review ? (last = { value }) : subscriber.next(value)),
        error: (error: unknown) => (review ? conclude({ error }) : subscriber.error(error)),
        complete: () =>
          review ? conclude(last ?? { error: new EmptyError() }) : subscriber.complete(),
      });
    });
  }

  private call(context: ExecutionContext, handler: CallHandler): Observable<unknown> {
    try {
      const result = this.interceptor.intercept(context, handler);
      return isObservable(result) ? result : from(Promise.resolve(result)).pipe(mergeAll());
    } catch (error) {
      return throwError(() => error);
    }
  }
}
