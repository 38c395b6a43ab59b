import { VersioningType } from '@nestjs/common';
import { GUARDS_METADATA, HEADERS_METADATA } from '@nestjs/common/constants.js';
import type { ApplicationConfig } from '@nestjs/core';
import type { StageName } from '../common/index.js';
import {
  CDN_CACHE_CONTROL,
  durationOf,
  parseCacheControl,
  parseCdnCacheControl,
  whyNotStorable,
  type Refusal,
} from '../http/index.js';
import { fingerprintOf } from '../options/index.js';
import type { Route, RoutePlan } from '../platform/index.js';

/** What the gateway reads from the policies of the stages, which belong to other features. */
interface Policy {
  readonly gateway?: boolean;
  readonly varyByQuery?: readonly string[];
  readonly noStore?: boolean;
  readonly location?: string;
  readonly authenticated?: string;
  readonly varyByValue?: unknown;
  readonly when?: unknown;
}

const policyOf = ({ stages }: RoutePlan, name: StageName): Policy | undefined =>
  stages.find((stage) => stage.name === name)?.policy;

/** Where the two decorators disagree, `false` wins. */
function permissionIn(plan: RoutePlan): boolean | undefined {
  const [output, response] = [policyOf(plan, 'outputCache'), policyOf(plan, 'responseCache')];
  return output?.gateway === false ? false : (response?.gateway ?? output?.gateway);
}

export const hasOwnGuards = (target: object): boolean =>
  ((Reflect.getMetadata(GUARDS_METADATA, target) ?? []) as unknown[]).length > 0;

/** What can be told about the application's routes at start-up. */
export class RouteTable {
  /** The request header that picks an API version. Nest does not name it in `Vary`. */
  readonly versionHeader: string | undefined;
  /** Matches the path segment that picks an API version. */
  readonly versionSegment: RegExp | undefined;
  private readonly hasCustomVersions: boolean;
  private readonly hasGlobalGuards: boolean;
  private readonly outputPolicies: ReadonlyMap<Route | undefined, Policy | undefined>;
  private readonly headerPolicies: ReadonlyMap<Route | undefined, Policy | undefined>;
  private readonly fingerprints: ReadonlyMap<Route | undefined, string>;
  private readonly current: ReadonlySet<string>;
  private readonly permissions: ReadonlyMap<Route, boolean | undefined>;

  constructor(
    readonly plans: readonly RoutePlan[],
    config: ApplicationConfig,
    options: unknown,
  ) {
    const versioning = config.getVersioning();
    if (versioning?.type === VersioningType.HEADER)
      this.versionHeader = versioning.header.toLowerCase();
    if (versioning?.type === VersioningType.MEDIA_TYPE) this.versionHeader = 'accept';
    if (versioning?.type === VersioningType.URI) this.versionSegment = /\/[a-z-]*\d[\d.]*(?=\/|$)/;
    this.hasCustomVersions = versioning?.type === VersioningType.CUSTOM;
    this.hasGlobalGuards =
      config.getGlobalGuards().length + config.getGlobalRequestGuards().length > 0;
    this.outputPolicies = new Map(plans.map((plan) => [plan.route, policyOf(plan, 'outputCache')]));
    this.headerPolicies = new Map(
      plans.map((plan) => [plan.route, policyOf(plan, 'responseCache')]),
    );
    this.permissions = new Map(plans.map((plan) => [plan.route, permissionIn(plan)]));
    this.fingerprints = new Map([
      [undefined, fingerprintOf([options])],
      ...plans.map((plan): [Route, string] => {
        const { route, fingerprint } = plan;
        return [route, fingerprintOf([options, route.id, fingerprint, this.whyClosed(plan)])];
      }),
    ]);
    this.current = new Set(this.fingerprints.values());
  }

  /** Of all that decides how the gateway keeps a response from this route, or from none. */
  fingerprintOf(route: Route | undefined): string | undefined {
    return this.fingerprints.get(route);
  }

  isCurrent(fingerprint: string): boolean {
    return this.current.has(fingerprint);
  }

  /** The route's `gateway` option, if it has one. */
  permissionOf(route: Route): boolean | undefined {
    return this.permissions.get(route);
  }

  headerPolicyOf(route: Route | undefined): Policy | undefined {
    return this.headerPolicies.get(route);
  }

  outputPolicyOf(route: Route | undefined): Policy | undefined {
    return this.outputPolicies.get(route);
  }

  /** Whether the application's own code tells requests for this route apart. */
  variesUnseen(route: Route): boolean {
    const { varyByValue, when, authenticated } = this.outputPolicies.get(route) ?? {};
    return this.hasCustomVersions || Boolean(varyByValue ?? when) || authenticated === 'per-user';
  }

  /** Why the gateway stays off a route, if it does. */
  whyClosed(plan: RoutePlan): Refusal | undefined {
    const { route } = plan;
    if (route.endsWith === 'events') return 'event-stream';
    if (this.variesUnseen(route)) return 'hidden-vary';
    const allowed = this.permissionOf(route);
    if (allowed !== undefined) return allowed ? undefined : 'opted-out';
    const isGuarded =
      this.hasGlobalGuards || hasOwnGuards(route.controller) || hasOwnGuards(route.handler);
    return isGuarded ? 'guarded' : undefined;
  }

  declaresLifetime(plan: RoutePlan): boolean {
    if (policyOf(plan, 'outputCache')?.gateway) return true;
    const policy = policyOf(plan, 'responseCache');
    if (policy) return !policy.noStore && !['none', 'client'].includes(policy.location ?? '');
    const headers = (Reflect.getMetadata(HEADERS_METADATA, plan.route.handler) ?? []) as {
      name: string;
      value: unknown;
    }[];
    const declared = (wanted: string): string | undefined => {
      const value = headers.find(({ name }) => name.toLowerCase() === wanted)?.value;
      return typeof value === 'string' ? value : undefined;
    };
    const directives =
      parseCdnCacheControl(declared(CDN_CACHE_CONTROL)) ??
      parseCacheControl(declared('cache-control'));
    const lifetime = durationOf(directives, 's-maxage') ?? durationOf(directives, 'max-age');
    return Boolean(lifetime) && !whyNotStorable(200, directives);
  }
}
