import * as common from '@nestjs/common';
import { Inject, Injectable } from '@nestjs/common';
import type { ExecutionContext, NestInterceptor, Type } from '@nestjs/common';
import { INTERCEPTORS_METADATA } from '@nestjs/common/constants.js';
import { ApplicationConfig, ContextIdFactory, ModulesContainer } from '@nestjs/core';
import { lastValueFrom, of } from 'rxjs';
import type { RowTransform } from './row-source.js';

type Binding = NestInterceptor | Type<NestInterceptor>;
type Provider = ReturnType<ApplicationConfig['getGlobalRequestInterceptors']>[number];

// Looked up by name, because Nest 11 has only the first.
const SERIALIZER_TYPES = ['ClassSerializerInterceptor', 'StandardSchemaSerializerInterceptor']
  .map((name) => (common as unknown as Record<string, Type | undefined>)[name])
  .filter((type) => type !== undefined);

/**
 * Rows leave after the interceptor chain has ended, so Nest's serializers never see them there.
 * This finds the ones bound to a route and shows them each row, as a list of one.
 */
@Injectable()
export class RouteSerializers {
  constructor(
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {}

  /** Innermost first. */
  of(context: ExecutionContext): RowTransform[] {
    return this.interceptorsOf(context)
      .filter((each): each is NestInterceptor => SERIALIZER_TYPES.some((t) => each instanceof t))
      .reverse()
      .map((serializer) => (row) => serialize(row, serializer, context));
  }

  /** In the order in which Nest enters them. */
  private interceptorsOf(context: ExecutionContext): unknown[] {
    const controller = context.getClass();
    const bindings = [controller, context.getHandler()].flatMap(
      (target) => (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as Binding[],
    );
    const module = [...this.modules.values()].find((each) => each.controllers.has(controller));
    const resolve = (provider?: Provider): unknown => provider && instanceOf(provider, context);
    return [
      ...this.config.getGlobalInterceptors(),
      ...this.config.getGlobalRequestInterceptors().map(resolve),
      ...bindings.map((binding) =>
        typeof binding === 'function'
          ? resolve(module?.injectables.get(binding) as Provider | undefined)
          : binding,
      ),
    ];
  }
}

function instanceOf(provider: Provider, context: ExecutionContext): unknown {
  if (provider.isDependencyTreeStatic()) {
    return provider.getStaticTransientInstances()[0]?.instance ?? provider.instance;
  }
  const id = ContextIdFactory.getByRequest(context.switchToHttp().getRequest<object>());
  const host = { token: provider.token, isTreeDurable: provider.isDependencyTreeDurable() };
  return provider.getInstanceByContextId(id.getParent?.(host) ?? id).instance;
}

async function serialize(
  row: unknown,
  serializer: NestInterceptor,
  context: ExecutionContext,
): Promise<unknown> {
  const output = await serializer.intercept(context, { handle: () => of([row]) });
  const rows: unknown = await lastValueFrom(output);
  if (Array.isArray(rows) && rows.length === 1) return rows[0];
  throw new TypeError(
    `${serializer.constructor.name} cannot serialize streamed rows: given a list of one row, ` +
      'it must return a list of one row',
  );
}
