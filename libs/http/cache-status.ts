const CACHE_NAME = 'nestjs-output-cache';

/** RFC 9211 section 2.2. */
export type ForwardReason = 'bypass' | 'method' | 'uri-miss' | 'request' | 'stale';

/** Why a response did not go to the store. The troubleshooting page explains each. */
export const REFUSALS = [
  'credentials',
  'disabled',
  'event-stream',
  'forwards',
  'guarded',
  'head',
  'hidden-vary',
  'incomplete',
  'interceptor',
  'internal',
  'method',
  'no-lifetime',
  'no-store',
  'no-user',
  'no-vary-value',
  'opted-out',
  'option-failed',
  'precondition',
  'private',
  'request-body',
  'request-target',
  'set-cookie',
  'status',
  'store-unavailable',
  'too-large',
  'vary-star',
  'when',
] as const;

export type Refusal = (typeof REFUSALS)[number];

export type ForwardDetail = Refusal | 'miss' | 'expired' | 'revalidated';

export const isHitStatus = (header: unknown): boolean => String(header).startsWith(hitStatus());

/** `detail` is a token from a fixed vocabulary, never text from a request. */
export function hitStatus(detail?: string): string {
  return detail ? `${CACHE_NAME}; hit; detail=${detail}` : `${CACHE_NAME}; hit`;
}

export function forwardStatus(
  reason: ForwardReason,
  detail: ForwardDetail,
  stored = false,
): string {
  return `${CACHE_NAME}; fwd=${reason}${stored ? '; stored' : ''}; detail=${detail}`;
}

export const STORE_DOWN_STATUS = forwardStatus('bypass', 'store-unavailable');
