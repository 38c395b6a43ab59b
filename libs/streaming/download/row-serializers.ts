import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { lastValueFrom, of } from 'rxjs';
import { serializersOf } from '../../platform/index.js';
import type { RouteCall } from '../../platform/index.js';
import { parseJson } from '../parse-json.js';
import type { RowTransform } from './row-source.js';

/**
 * What would serialize the result of a plain route, in order. Rows leave after the interceptors
 * have ended, so each serializer is shown each row, as a list of one.
 */
export function rowSerializersOf(call: RouteCall): RowTransform[] {
  const { exchange, context, platform, response } = call;
  const { stringify } = platform.jsonRulesOf(response);
  const transforms = [...new Set(serializersOf(exchange))].map(
    (serializer): RowTransform =>
      (row) =>
        intercepted(row, serializer, context),
  );
  if (!stringify) return transforms;
  const throughJson: RowTransform = (row) =>
    onlyRow(parseJson(stringify([row]), 'bigint'), "The framework's JSON serializer");
  return [...transforms, throughJson];
}

async function intercepted(
  row: unknown,
  serializer: NestInterceptor,
  context: ExecutionContext,
): Promise<unknown> {
  const output = await serializer.intercept(context, { handle: () => of([row]) });
  return onlyRow(await lastValueFrom(output), serializer.constructor.name);
}

function onlyRow(rows: unknown, serializer: string): unknown {
  if (Array.isArray(rows) && rows.length === 1) return rows[0];
  throw new TypeError(
    `${serializer} cannot serialize streamed rows: given a list of one row, ` +
      'it must return a list of one row',
  );
}
