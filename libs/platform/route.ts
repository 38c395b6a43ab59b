import { RequestMethod } from '@nestjs/common';
import type { Type } from '@nestjs/common';
import * as keys from '@nestjs/common/constants.js';
import type { ModuleRef } from '@nestjs/core';

export type Handler = (...args: never[]) => unknown;

/** A controller method that answers HTTP requests, as its metadata describes it. */
export interface Route {
  readonly controller: Type;
  readonly handler: Handler;
  /** The controller's module. */
  readonly injector: ModuleRef;
  /** `GET`, `PUT`, … or `ALL`. */
  readonly method: string;
  readonly paths: readonly string[];
  readonly params: ReadonlySet<string>;
  /** For statistics: `GET /products/:id`. */
  readonly label: string;
  /** For errors: the label, and where to find the code. */
  readonly where: string;
  /** The same on every node, and different for two handlers on one path. */
  readonly id: string;
  /** From `@Version` or the controller. A symbol stands for every version. */
  readonly versions: readonly unknown[];
  /** From `@HttpCode`; 0 without it. */
  readonly status: number;
  /** The adapter method by which Nest replies; `handler` where `@Res()` leaves it to the handler. */
  readonly endsWith: 'reply' | 'render' | 'redirect' | 'events' | 'handler';
  /** It takes `@Next()`, so the response may be another route's. */
  readonly forwards: boolean;
  /** Of its parameters from `createParamDecorator`. */
  readonly paramFactories: readonly unknown[];
  /** From `@Header()`, with names in lower case. */
  readonly declaredHeaders: ReadonlyMap<string, unknown>;
}

// Nest's RouteParamtypes, which it does not export.
const RESPONSE_PARAM = '1:';
const NEXT_PARAM = '2:';

const read = <T>(key: string | symbol, target: object): T | undefined =>
  Reflect.getMetadata(key, target) as T | undefined;

/** Nothing if the method is no HTTP route. `prefix` is the global prefix and the module's path. */
export function describeRoute(
  controller: Type,
  name: string,
  prefix: string,
  injector: ModuleRef,
): Route | undefined {
  const handler = (controller.prototype as Record<string, Handler>)[name] as Handler;
  const verb = read<RequestMethod>(keys.METHOD_METADATA, handler);
  if (verb === undefined) return undefined;
  const method = RequestMethod[verb];
  const paths = pathsOf(controller).flatMap((base) =>
    pathsOf(handler).map(
      (own) => `/${`${prefix}/${base}/${own}`.split('/').filter(Boolean).join('/')}`,
    ),
  );
  const versions = read(keys.VERSION_METADATA, handler) ?? read(keys.VERSION_METADATA, controller);
  const version = [versions ?? []].flat().map(String).join(',');
  const label = `${method} ${paths.join(', ')}`;
  const args = (Reflect.getMetadata(keys.ROUTE_ARGS_METADATA, controller, name) ?? {}) as Record<
    string,
    { factory?: unknown }
  >;
  const takes = (param: string): boolean => Object.keys(args).some((arg) => arg.startsWith(param));
  const repliesItself =
    (takes(RESPONSE_PARAM) || takes(NEXT_PARAM)) &&
    !Reflect.getMetadata(keys.RESPONSE_PASSTHROUGH_METADATA, controller, name);
  const headers = read<{ name: string; value: unknown }[]>(keys.HEADERS_METADATA, handler) ?? [];
  return {
    controller,
    handler,
    injector,
    method,
    paths,
    params: new Set(paths.flatMap(paramsOf)),
    label,
    where: `${label} (${controller.name}.${name})`,
    id: `${controller.name}.${name}@${version}`,
    versions: [versions ?? []].flat(),
    status: read<number>(keys.HTTP_CODE_METADATA, handler) ?? 0,
    endsWith: endingOf(handler, repliesItself),
    forwards: takes(NEXT_PARAM),
    paramFactories: Object.values(args).map(({ factory }) => factory),
    declaredHeaders: new Map(headers.map((header) => [header.name.toLowerCase(), header.value])),
  };
}

function pathsOf(target: object): string[] {
  return [read<string | string[]>(keys.PATH_METADATA, target) ?? ''].flat();
}

function paramsOf(path: string): string[] {
  return [...path.matchAll(/[:*]([\p{ID_Continue}$]+)/gu)].map((match) => match[1] as string);
}

function endingOf(handler: Handler, repliesItself: boolean): Route['endsWith'] {
  if (read(keys.RENDER_METADATA, handler)) return 'render';
  if (read(keys.REDIRECT_METADATA, handler)) return 'redirect';
  if (read(keys.SSE_METADATA, handler)) return 'events';
  return repliesItself ? 'handler' : 'reply';
}

/** What a decorator recorded for a route: on its controller, and on its method. */
export function optionsOn<T>(route: Route, key: symbol): [onClass?: T, onMethod?: T] {
  return [read<T>(key, route.controller), read<T>(key, route.handler)];
}

export const answersReads = (route: Route): boolean =>
  ['GET', 'HEAD', 'ALL'].includes(route.method);
