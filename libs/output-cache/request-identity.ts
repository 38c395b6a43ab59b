import { andThen } from '../common/index.js';
import type { Awaitable } from '../common/index.js';
import {
  canonicalQuery,
  hasBody,
  headersKey,
  keyPart,
  pathOf,
  siteKey,
  userOf,
} from '../http/index.js';
import type { CredentialsRule, Refusal } from '../http/index.js';
import type { HttpRequest, RouteCall } from '../platform/index.js';
import { versioning } from '../stored-responses/index.js';
import type { OutputPolicy } from './output-policy.js';

export interface Identity {
  readonly key: string;
  readonly perUser: boolean;
}

/** The key of a GET or HEAD request, or why it has none. */
export function identify(
  call: RouteCall,
  policy: OutputPolicy,
  credentials: CredentialsRule,
): Awaitable<Identity | Refusal> {
  const { request } = call;
  const { when } = policy.options;
  // The body is in no key, so it must not shape a response that others get.
  if (hasBody(request.headers)) return 'request-body';

  return when
    ? andThen(when(request), (wanted) =>
        wanted ? identifyCaller(call, policy, credentials) : 'when',
      )
    : identifyCaller(call, policy, credentials);
}

function identifyCaller(
  call: RouteCall,
  policy: OutputPolicy,
  credentials: CredentialsRule,
): Awaitable<Identity | Refusal> {
  const { request } = call;
  const { authenticated, userKey = userIdOf } = policy.options;
  if (authenticated === 'shared' || !credentials.presentIn(request))
    return identityFor(undefined, call, policy);
  if (authenticated === 'bypass') return 'credentials';
  return andThen(userKey(request), (given) => {
    const user = textOf(given);
    return user ? identityFor(user, call, policy) : 'no-user';
  });
}

function identityFor(
  user: string | undefined,
  call: RouteCall,
  policy: OutputPolicy,
): Awaitable<Identity | Refusal> {
  const { varyByValue } = policy.options;
  const withValue = (value: string | undefined): Identity => ({
    key: requestKey(call, policy) + keyPart(user) + keyPart(value),
    perUser: user !== undefined,
  });
  if (!varyByValue) return withValue(undefined);
  return andThen(varyByValue(call.request), (given) => {
    const value = textOf(given);
    return value === undefined ? 'no-vary-value' : withValue(value);
  });
}

function requestKey(call: RouteCall, policy: OutputPolicy): string {
  const { request, url } = call.exchange;
  // Middleware may have rewritten the URL, and the handler can read either form.
  const rewritten = request.url === url ? undefined : targetKey(request.url ?? '', call, policy);
  return (
    policy.keyPrefix +
    siteKey(request.headers, request.socket.localPort) +
    targetKey(url, call, policy) +
    keyPart(rewritten) +
    keyPart(headersKey(policy.headerNames, request.headers)) +
    keyPart(versioning.get(call.exchange)?.version)
  );
}

function targetKey(url: string, call: RouteCall, policy: OutputPolicy): string {
  const { varyByRoute } = policy.options;
  const path = varyByRoute
    ? keyPart(call.pattern) +
      keyPart(policy.route.label) +
      varyByRoute.map((name) => keyPart(call.param(name))).join('')
    : pathOf(url);
  return (
    keyPart(policy.caseSensitivePaths ? path : path.toLowerCase()) +
    keyPart(canonicalQuery(url, policy.queryKeys))
  );
}

/** Where Passport's strategies, JWTs, Firebase and MongoDB put a user's id. */
const USER_ID_FIELDS = ['id', 'sub', 'userId', 'user_id', 'uid', '_id'];

function userIdOf(request: HttpRequest): string | undefined {
  const user = userOf(request) as Record<string, unknown> | undefined;
  for (const field of USER_ID_FIELDS) {
    const id = textOf(user?.[field]);
    if (id) return `${field}:${id}`;
  }
  return undefined;
}

/** Nothing for a value whose text would be the same for everyone, such as a plain object's. */
function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (value === undefined || value === null || Number.isNaN(value)) return undefined;
  if (Buffer.isBuffer(value)) return value.toString('hex');
  const text = (value as { toString?(): string }).toString?.();
  return Array.isArray(value) || text?.startsWith('[object ') ? undefined : text;
}
