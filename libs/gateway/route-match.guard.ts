import type { ServerResponse } from 'node:http';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { parseCacheControl } from '../http/index.js';
import type { CredentialsRequest } from '../http/index.js';
import { Exchange, RequestState } from '../platform/index.js';
import type { HttpPlatform, HttpRequest, Route, RoutePipeline } from '../platform/index.js';
import { hasOwnGuards } from './route-table.js';

/** A request's arrival at a handler's guards. With `@Next()` it may arrive at several. */
interface RouteMatch {
  /** Nothing for a GraphQL resolver. */
  readonly route: Route | undefined;
  /** The framework's, where guards and interceptors put the user. */
  readonly request: CredentialsRequest | undefined;
  readonly guarded: boolean;
  /** Middleware has marked the response `private`. A route's own lifetime may replace that header. */
  readonly isPrivate: boolean;
}

const matches = new RequestState<readonly RouteMatch[]>();

export const matchesOf = (exchange: Exchange): readonly RouteMatch[] => matches.get(exchange) ?? [];

export const lastRouteOf = (exchange: Exchange): Route | undefined =>
  matchesOf(exchange).at(-1)?.route;

/** Where Apollo on Express, and Mercurius, keep the response. */
interface GraphQlContext {
  readonly req?: { readonly res?: ServerResponse };
  readonly reply?: { readonly raw?: ServerResponse };
}

/** Refuses nobody. As the first of all guards, it notes which routes a request reaches. */
export class RouteMatchGuard implements CanActivate {
  private readonly guarded = new WeakMap<object, boolean>();

  constructor(
    private readonly config: ApplicationConfig,
    private readonly pipeline: RoutePipeline,
    private readonly platform: HttpPlatform,
  ) {}

  install(): void {
    this.config.getGlobalGuards().unshift(this);
  }

  canActivate(context: ExecutionContext): true {
    const exchange =
      context.getType() === 'http'
        ? this.platform.exchangeOf(context.getArgByIndex(0), context.getArgByIndex(1))
        : graphQlExchangeIn(context);
    if (!exchange) return true;
    const route = this.pipeline.planOf(context)?.route;
    matches.set(exchange, [
      ...matchesOf(exchange),
      {
        route,
        request: route && context.getArgByIndex<HttpRequest>(0),
        guarded: this.isGuarded(context),
        isPrivate: route !== undefined && isPrivate(context.getArgByIndex(1)),
      },
    ]);
    return true;
  }

  private isGuarded(context: ExecutionContext): boolean {
    return (
      this.config.getGlobalGuards().length + this.config.getGlobalRequestGuards().length > 1 ||
      this.hasOwnGuards(context.getClass()) ||
      this.hasOwnGuards(context.getHandler())
    );
  }

  private hasOwnGuards(target: object): boolean {
    let guarded = this.guarded.get(target);
    if (guarded === undefined) this.guarded.set(target, (guarded = hasOwnGuards(target)));
    return guarded;
  }
}

function graphQlExchangeIn(context: ExecutionContext): Exchange | undefined {
  if (context.getType<string>() !== 'graphql') return undefined;
  const { req, reply } = context.getArgByIndex<GraphQlContext | undefined>(2) ?? {};
  const response = req?.res ?? reply?.raw;
  return response && Exchange.find(response);
}

/** Fastify's reply has `getHeader` too, and it covers Node's response. */
function isPrivate(response: Pick<ServerResponse, 'getHeader'>): boolean {
  const header = response.getHeader('cache-control');
  return header !== undefined && parseCacheControl(header).has('private');
}
