import { Injectable } from '@nestjs/common';
import type { CallHandler, ExecutionContext, Type } from '@nestjs/common';
import { MODULE_PATH } from '@nestjs/common/constants.js';
import { ApplicationConfig, MetadataScanner, ModuleRef, ModulesContainer } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { STAGE_ORDER } from '../common/index.js';
import type { Awaitable, StageName } from '../common/index.js';
import { fingerprintOf } from '../options/index.js';
import { HttpPlatform } from './http-platform.js';
import { UNWATCHED, watchInterceptorsOf } from './interceptors/watch-interceptors.js';
import { RouteCall } from './route-call.js';
import { describeRoute } from './route.js';
import type { Route } from './route.js';

export type StageResult = Awaitable<Observable<unknown>>;

/** One feature's part in one route, resolved at start-up. */
export interface Stage {
  /** The options in effect, for display. */
  readonly policy: object;
  /** All that decides what the stage makes of a response. Default: `policy`. */
  readonly shapedBy?: unknown;
  /** Header names that the stage puts in `Vary`, for an outer stage that answers in its place. */
  readonly vary?: readonly string[];
  run(call: RouteCall, next: () => StageResult): StageResult;
}

/** Gives the route's stage, if the feature applies to it. Throws on a mistake in its options. */
export type Planner = (route: Route, allRoutes: readonly Route[]) => Stage | undefined;

export interface RoutePlan {
  readonly route: Route;
  readonly vary: readonly string[];
  /** Changes with any option that shapes the route's responses. */
  readonly fingerprint: string;
  readonly stages: readonly (Stage & { readonly name: StageName })[];
}

/** Marks a class or method that has the interceptor through one of our decorators. */
export const DECORATED = Symbol('has the route interceptor');

/** Marks a controller of our own, which `everyRoute` leaves alone. */
export const UNPLANNED = Symbol('has no stages');

@Injectable()
export class RoutePipeline {
  private readonly planners = new Map<StageName, Planner>();
  private readonly plans = new Map<Type, Map<unknown, RoutePlan>>();
  private readonly startUpTasks: (() => Awaitable<void>)[] = [];

  constructor(
    private readonly modules: ModulesContainer,
    readonly config: ApplicationConfig,
    private readonly platform: HttpPlatform,
  ) {}

  /** Features call this from their constructors. */
  register(name: StageName, planner: Planner): void {
    if (this.planners.has(name)) {
      throw new Error(
        'CacheModule is imported more than once, and each import would have a cache of its own. ' +
          'It is global: import CacheModule.forRoot() in the root module only.',
      );
    }
    this.planners.set(name, planner);
  }

  /** For what a planner cannot finish at once. A rejection stops start-up. */
  beforeStart(task: () => Awaitable<void>): void {
    this.startUpTasks.push(task);
  }

  /** Every HTTP route of the application, also those with no stage. */
  get routes(): RoutePlan[] {
    return [...this.plans.values()].flatMap((plans) => [...plans.values()]);
  }

  planOf(context: ExecutionContext): RoutePlan | undefined {
    // A GraphQL resolver or a message handler may share a class with HTTP routes.
    if (context.getType() !== 'http') return undefined;
    return this.plans.get(context.getClass())?.get(context.getHandler());
  }

  /** Runs once, after `main.ts` has configured the application and before routes are registered. */
  async planRoutes(): Promise<void> {
    const routes = this.discover();
    for (const route of routes) {
      const stages = this.stagesOf(route, routes);
      if (stages.length > 0) watchInterceptorsOf(route.handler);
      const fingerprint = fingerprintOf([
        route.status,
        [...route.declaredHeaders],
        stages.map(({ name, shapedBy }) => [name, shapedBy]),
      ]);
      const plans = this.plans.get(route.controller) ?? new Map<unknown, RoutePlan>();
      const vary = stages.flatMap((stage) => stage.vary ?? []);
      this.plans.set(
        route.controller,
        plans.set(route.handler, { route, vary, fingerprint, stages }),
      );
    }
    this.interceptUndecoratedRoutes();
    for (const task of this.startUpTasks) await task();
  }

  /** For documents: the routes and their stages, also before the application has started. */
  preview(): Pick<RoutePlan, 'route' | 'stages'>[] {
    if (this.plans.size > 0) return this.routes;
    const [routes, tasks] = [this.discover(), this.startUpTasks.length];
    const plans = routes.map((route) => ({ route, stages: this.stagesOf(route, routes) }));
    this.startUpTasks.length = tasks;
    return plans;
  }

  run(plan: RoutePlan | undefined, context: ExecutionContext, handler: CallHandler): StageResult {
    if (!plan?.stages.length) return handler.handle();
    const call = new RouteCall(plan.route, plan.vary, plan.fingerprint, context, this.platform);
    const earlier = call.exchange.call;
    // A decorated method in a decorated controller has the interceptor twice.
    if (earlier?.route === plan.route) {
      const { resume } = earlier;
      earlier.resume = undefined;
      return resume?.() ?? handler.handle();
    }
    call.exchange.call = call;
    const step = (index: number): StageResult =>
      plan.stages[index]?.run(call, () => step(index + 1)) ?? handler.handle();
    return step(0);
  }

  /** A global interceptor slows every route down, so there is one only if `everyRoute` needs it. */
  private interceptUndecoratedRoutes(): void {
    const isDecorated = ({ controller, handler }: Route): boolean =>
      Reflect.hasMetadata(DECORATED, controller) || Reflect.hasMetadata(DECORATED, handler);
    const plans = new Set<RoutePlan | undefined>(
      this.routes.filter(({ route, stages }) => stages.length > 0 && !isDecorated(route)),
    );
    if (plans.size === 0) return;
    const interceptor = {
      [UNWATCHED]: true,
      intercept: (context: ExecutionContext, handler: CallHandler): StageResult => {
        const plan = this.planOf(context);
        return plans.has(plan) ? this.run(plan, context, handler) : handler.handle();
      },
    };
    this.config.addGlobalInterceptor(interceptor);
  }

  private stagesOf(route: Route, routes: readonly Route[]): RoutePlan['stages'] {
    const names = Reflect.hasMetadata(UNPLANNED, route.controller) ? [] : STAGE_ORDER;
    return names.flatMap((name) => {
      const stage = this.planners.get(name)?.(route, routes);
      if (!stage) return [];
      const { policy, vary, shapedBy = policy } = stage;
      return { name, policy, vary, shapedBy, run: stage.run.bind(stage) };
    });
  }

  private discover(): Route[] {
    const scanner = new MetadataScanner();
    return [...this.modules.values()].flatMap((module) => {
      const pathKey = MODULE_PATH + this.modules.applicationId;
      const modulePath =
        (Reflect.getMetadata(pathKey, module.metatype) as string | undefined) ?? '';
      const prefix = `${this.config.getGlobalPrefix()}/${modulePath}`;
      const injector = module.providers.get(ModuleRef)?.instance as ModuleRef;
      return [...module.controllers.values()].flatMap(({ metatype }) => {
        const controller = metatype as Type;
        const names = scanner.getAllMethodNames(controller.prototype as object);
        return names.flatMap((name) => describeRoute(controller, name, prefix, injector) ?? []);
      });
    });
  }
}
