const CACHE_NAME = 'nestjs-output-cache';

/** RFC 9211 section 2.2. */
export type ForwardReason = 'bypass' | 'method' | 'uri-miss' | 'request' | 'stale';

/** `detail` is a token from a fixed vocabulary, never text from a request. */
export function hitStatus(detail?: string): string {
  return detail ? `${CACHE_NAME}; hit; detail=${detail}` : `${CACHE_NAME}; hit`;
}

export function forwardStatus(reason: ForwardReason, detail: string, stored = false): string {
  return `${CACHE_NAME}; fwd=${reason}${stored ? '; stored' : ''}; detail=${detail}`;
}
