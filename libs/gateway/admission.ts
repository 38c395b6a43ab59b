import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { Logger } from '@nestjs/common';
import { Dependencies } from '../dependencies/index.js';
import { messageOf } from '../engine/index.js';
import {
  CDN_CACHE_CONTROL,
  freshnessOf,
  hasBody,
  parseCacheControl,
  parseCdnCacheControl,
  userOf,
  whyNotShareable,
  whyNotStorable,
  type CredentialsRequest,
  type CredentialsRule,
  type Refusal,
  type StaleRules,
} from '../http/index.js';
import { wrappedRequest, type Exchange } from '../platform/index.js';
import { sharedEntry, type Lifetime, type SharedEntry } from '../stored-responses/index.js';
import type { GatewaySettings } from './gateway.options.js';
import { matchesOf } from './route-match.guard.js';
import type { RouteTable } from './route-table.js';

/** How long a response is kept. `storedAt` is the time at which its age was 0. */
export interface GatewayLifetime extends Lifetime, StaleRules {
  /** The lifetime is `@OutputCache`'s, and not from the headers. */
  readonly byRoute: boolean;
}

/** Decides which requests the gateway may answer and which responses it may keep. */
export class Admission {
  private hasWarned = false;

  constructor(
    private readonly settings: GatewaySettings,
    private readonly routes: RouteTable,
    private readonly credentials: CredentialsRule,
  ) {}

  /** Why a GET or HEAD is the application's alone. */
  refusalOf(request: IncomingMessage): Refusal | undefined {
    const { headers } = request;
    // On a server's socket, `authorized` means a verified client certificate.
    if (this.hasCredentials(request) || (request.socket as TLSSocket).authorized)
      return 'credentials';
    if (hasBody(headers)) return 'request-body';
    // RFC 9111 section 4.3.2
    if (headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined)
      return 'precondition';
    return request.url?.startsWith('/') && !headers.upgrade ? undefined : 'request-target';
  }

  /** With the head on the response: how long it may be kept, or why it may not. */
  judge(exchange: Exchange, requestedAt: number): GatewayLifetime | Refusal {
    const { response } = exchange;
    const shared = sharedEntry.get(exchange);
    const headers = response.getHeaders();
    const lifetime = shared
      ? (whyNotForCdn(response.statusCode, headers) ?? lifetimeFromRoute(shared))
      : this.lifetimeFromHeaders(response.statusCode, headers, requestedAt);
    if (typeof lifetime === 'string') return lifetime;
    const refusal = whyNotShareable(response.statusCode, headers) ?? this.refusalOfRoute(exchange);
    return refusal ?? (lifetime.deleteAt > Date.now() ? lifetime : 'no-lifetime');
  }

  private lifetimeFromHeaders(
    status: number,
    headers: OutgoingHttpHeaders,
    requestedAt: number,
  ): GatewayLifetime | Refusal {
    // RFC 9213 section 2.2: the targeted field replaces both `Cache-Control` and `Expires`.
    const targeted = parseCdnCacheControl(headers[CDN_CACHE_CONTROL]);
    const directives = targeted ?? parseCacheControl(headers['cache-control']);
    const refusal = whyNotStorable(status, directives);
    if (refusal) return refusal;
    const receivedAt = Date.now();
    const arrival = {
      status,
      headers: targeted ? { ...headers, expires: undefined } : headers,
      directives,
      requestedAt,
      receivedAt,
    };
    const freshness = freshnessOf(arrival, this.settings);
    if (!freshness) return 'no-lifetime';
    const { age, lifetime, ...rules } = freshness;
    const staleAt = Math.max(0, receivedAt - age + lifetime);
    const hasValidator = (headers.etag ?? headers['last-modified']) !== undefined;
    const deleteAt = Math.max(
      staleAt + Math.max(rules.staleWhileRevalidate, rules.staleIfError),
      hasValidator ? Math.max(staleAt, receivedAt) + this.settings.keepStale : 0,
    );
    const storedAt = Math.max(0, receivedAt - age);
    return { ...rules, storedAt, staleAt, deleteAt: Math.ceil(deleteAt), byRoute: false };
  }

  private refusalOfRoute(exchange: Exchange): Refusal | undefined {
    const allowed =
      sharedEntry.get(exchange) ?? this.routes.headerPolicyOf(exchange.route)?.gateway;
    if (Dependencies.find(exchange)?.isStorable === false) return 'no-store';
    if (this.isIdentified(exchange.request) || wrappedRequest.get(exchange)?.user)
      return 'credentials';
    for (const { route, request, guarded, isPrivate } of matchesOf(exchange)) {
      if (route && this.routes.permissionOf(route) === false) return 'opted-out';
      if (isPrivate) return 'private';
      // A route speaks for its own guards only, not for those of one that passed the request on.
      if (guarded && !(allowed && route === exchange.route)) return 'guarded';
      if (route && this.routes.variesUnseen(route)) return 'hidden-vary';
      if (request && this.isIdentified(request)) return 'credentials';
    }
    return undefined;
  }

  private isIdentified(request: CredentialsRequest): boolean {
    return userOf(request) !== undefined || this.hasCredentials(request);
  }

  /** A `credentials.test` written for the framework's request may fail on Node's. */
  private hasCredentials(request: CredentialsRequest): boolean {
    try {
      return this.credentials.presentIn(request);
    } catch (error) {
      if (!this.hasWarned) {
        new Logger('Gateway').warn(
          `credentials.test threw (${messageOf(error)}), so the request passes through. ` +
            "The gateway calls it with Node's own request, which has only method, url and headers.",
        );
      }
      this.hasWarned = true;
      return true;
    }
  }
}

function whyNotForCdn(status: number, headers: OutgoingHttpHeaders): Refusal | undefined {
  const targeted = parseCdnCacheControl(headers[CDN_CACHE_CONTROL]);
  return targeted && whyNotStorable(status, targeted);
}

function lifetimeFromRoute({ lifetime, windows }: SharedEntry): GatewayLifetime {
  const { storedAt, staleAt, deleteAt } = lifetime;
  const { staleWhileRevalidate, staleIfError } = windows;
  return {
    storedAt,
    staleAt,
    deleteAt,
    staleWhileRevalidate,
    staleIfError,
    mayServeStale: false,
    byRoute: true,
  };
}
