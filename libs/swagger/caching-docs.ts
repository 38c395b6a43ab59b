import type { StageName } from '../common/index.js';
import type { RowFormat } from '../http/index.js';
import { OperationEditor } from './operation-editor.js';

/** What is read from the policies of the stages, which belong to other features. */
export interface Policy {
  readonly required?: boolean;
  readonly validator?: string;
  readonly noCache?: boolean;
  readonly mustRevalidate?: boolean;
  readonly proxyRevalidate?: boolean;
  readonly noStore?: boolean;
  readonly location?: string;
  readonly cdnDuration?: unknown;
  readonly authenticated?: string;
  readonly varyByHeader?: readonly string[];
  readonly formats?: readonly RowFormat[];
  readonly filename?: string;
}

export type Policies = Partial<Record<StageName, Policy>>;

const CACHE_CONTROL = 'Who may keep the response, and for how long.';

export function describeRead(editor: OperationEditor, policies: Policies): void {
  const { outputCache, responseCache, validation, streaming } = policies;
  if (validation ?? outputCache) {
    editor.addRequestHeader('If-None-Match', 'The ETag of a copy that you hold.');
    editor.addStatus(304, 'Your copy is current. There is no body.');
    editor.addResponseHeader('ETag', 'Names this version of the response.');
  }
  if (validation?.validator) {
    editor.addRequestHeader('If-Modified-Since', 'The Last-Modified of a copy that you hold.');
    editor.addResponseHeader('Last-Modified', 'When the resource last changed, if that is known.');
  }
  if (outputCache) {
    editor.addResponseHeader(
      'Cache-Status',
      'Whether the cache answered, and if not, why (RFC 9211).',
    );
    if (!responseCache)
      editor.addResponseHeader('Age', 'On a hit, the seconds since the response was made.');
  }
  const hasDirectives =
    validation?.noCache || validation?.mustRevalidate || validation?.proxyRevalidate;
  if (responseCache || hasDirectives || outputCache?.authenticated === 'per-user')
    editor.addResponseHeader('Cache-Control', CACHE_CONTROL);
  if (
    responseCache?.cdnDuration !== undefined &&
    !responseCache.noStore &&
    !['none', 'client'].includes(responseCache.location ?? '')
  )
    editor.addResponseHeader('CDN-Cache-Control', 'How long a CDN may keep it (RFC 9213).');
  const vary = new Set([
    ...Object.values(policies).flatMap(({ varyByHeader = [] }) => varyByHeader),
    ...(streaming ? ['Accept'] : []),
  ]);
  if (vary.size > 0)
    editor.addResponseHeader('Vary', `The response depends on ${[...vary].join(', ')}.`);
}

export function describeWrite(
  editor: OperationEditor,
  method: string,
  { validation, responseCache }: Policies,
): void {
  if (responseCache) editor.addResponseHeader('Cache-Control', CACHE_CONTROL);
  if (!validation) return;
  editor.addRequestHeader(
    'If-Match',
    'The ETag that GET gave. The write is refused if that has changed.',
    validation.required,
  );
  if (method === 'PUT' || method === 'POST')
    editor.addRequestHeader(
      'If-None-Match',
      'With *, the write is refused if the resource exists.',
    );
  if (validation.validator)
    editor.addRequestHeader('If-Unmodified-Since', 'The Last-Modified that GET gave.');
  editor.addStatus(412, 'The resource has changed. Nothing was written.');
  if (validation.required)
    editor.addStatus(428, 'The request needs a precondition, such as If-Match.');
}
