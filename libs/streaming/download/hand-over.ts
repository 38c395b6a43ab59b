import { createParamDecorator } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { wrapMethod } from '../../common/index.js';

/** Returns what the interceptors get in place of the result. */
type Receiver = (result: unknown) => unknown;

/** The position of the added parameter, past any that a handler has. */
const SLOT = 32;

const receivers = new WeakMap<object, Receiver>();

const ReceiverParam = createParamDecorator((_: unknown, context: ExecutionContext) =>
  receivers.get(context.switchToHttp().getRequest<object>()),
);

/** Has `receiver` called with what the handler of this request returns, in its async context. */
export function receiveResult(request: object, receiver: Receiver): void {
  receivers.set(request, receiver);
}

/**
 * Takes a handler's result around the interceptor chain, which would subscribe to an Observable
 * and, on Nest 11, serialize a generator to `{}`. A call from anywhere
 * but Nest's router has no receiver, and gets the result as usual.
 */
export function handOverResult(
  prototype: object,
  name: string | symbol,
  descriptor: PropertyDescriptor,
): void {
  wrapMethod(
    descriptor,
    (original) =>
      function (this: unknown, ...args) {
        const receiver = args[SLOT] as Receiver | undefined;
        if (!receiver) return original.apply(this, args);
        return Promise.resolve(original.apply(this, args.slice(0, SLOT))).then(receiver);
      },
  );
  ReceiverParam()(prototype, name, SLOT);
}
