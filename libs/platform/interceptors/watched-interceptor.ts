import { AsyncResource } from 'node:async_hooks';
import { StreamableFile } from '@nestjs/common';
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { EmptyError, Observable, from, isObservable, map, mergeAll, throwError } from 'rxjs';
import { Exchange } from '../exchange.js';
import type { RouteCall } from '../route-call.js';
import { RequestState } from '../request-state.js';
import { isKnownSerializer, isResultCache } from './known-interceptors.js';
import type { Outcome, Review } from './stand-in.js';

const entered = new RequestState<readonly NestInterceptor[]>();

/** The known serializers that the request has entered, innermost first. */
export const serializersOf = (exchange: Exchange): readonly NestInterceptor[] =>
  entered.get(exchange) ?? [];

/** Every known serializer lets a file pass untouched, and `CacheInterceptor` does not store one. */
const NOTHING_TO_SERIALIZE = new StreamableFile(new Uint8Array());

const passAround = (value: unknown): Review => ({
  value: NOTHING_TO_SERIALIZE,
  conclude: () => ({ value }),
});

function noteResult(call: RouteCall | undefined, result: unknown): unknown {
  if (!call) return result;
  call.handlerResult ??= result;
  call.isWithInterceptor = true;
  return result;
}

function letGo(call: RouteCall | undefined): void {
  if (call) call.isWithInterceptor = false;
}

/** Runs one of the application's interceptors as it is, unless its result is a stand-in. */
export class WatchedInterceptor implements NestInterceptor {
  private readonly isSerializer: boolean;
  private readonly isSpared: boolean;

  constructor(private readonly interceptor: NestInterceptor) {
    this.isSerializer = isKnownSerializer(interceptor);
    this.isSpared = this.isSerializer || isResultCache(interceptor);
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const exchange = Exchange.behind(context) as Exchange;
    if (this.isSerializer) entered.set(exchange, [this.interceptor, ...serializersOf(exchange)]);
    let review: Review | undefined;
    let scope: AsyncResource;
    const hand = (value: unknown): unknown => {
      const standIn = exchange.call?.standIn;
      if (!standIn) return noteResult(exchange.call, value);
      scope = standIn.scope ??= new AsyncResource('StandIn');
      const { name } = this.interceptor.constructor ?? Object;
      review = this.isSpared ? passAround(value) : standIn.review(value, name);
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
        next: (value) => {
          if (review) return void (last = { value });
          letGo(exchange.call);
          // It answers without having seen the stand-in, as after a timeout or an error further in.
          if (exchange.call?.standIn) exchange.call.dropStandIn();
          subscriber.next(value);
        },
        error: (error: unknown) => {
          letGo(exchange.call);
          if (review) conclude({ error });
          else subscriber.error(error);
        },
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
