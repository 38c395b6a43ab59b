import { VersioningType } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import type { Route, RoutePlan } from '../platform/index.js';

type Plan = Pick<RoutePlan, 'route' | 'stages'>;

/** One spelling for Nest's `/:id` and `/*rest`, and OpenAPI's `/{id}`. */
const spelled = (path: string): string =>
  path
    .replace(/[:*]([\p{ID_Continue}$]+)/gu, '{$1}')
    .replace(/[{}]/g, '')
    .split('/')
    .filter(Boolean)
    .join('/');

/** Finds the route behind an operation. Its id may be the user's own, so the path decides. */
export class RouteFinder {
  private readonly byPath = new Map<string, Plan[]>();

  constructor(plans: readonly Plan[], config: ApplicationConfig) {
    const prefix = spelled(config.getGlobalPrefix());
    for (const plan of plans)
      for (const path of plan.route.paths)
        for (const version of versionSegmentsOf(plan.route, config))
          // A route may be excluded from the prefix, and a document may leave it out.
          for (const start of new Set([prefix, ''])) {
            const key = spelled(`${start}/${version}/${spelled(path).slice(prefix.length)}`);
            this.byPath.set(key, [...(this.byPath.get(key) ?? []), plan]);
          }
  }

  find(method: string, path: string, operationId = ''): Plan | undefined {
    const plans =
      this.byPath
        .get(spelled(path))
        ?.filter(({ route }) => [method, 'ALL'].includes(route.method)) ?? [];
    const isNamed = ({ route }: Plan): boolean =>
      `${operationId.replace('[', '_')}_`.startsWith(
        `${route.controller.name}_${route.handler.name}_`,
      );
    // Of several versions on one path, the document has the last.
    return plans.find(isNamed) ?? plans.at(-1);
  }
}

function versionSegmentsOf(route: Route, config: ApplicationConfig): string[] {
  const versioning = config.getVersioning();
  if (versioning?.type !== VersioningType.URI) return [''];
  const prefix = versioning.prefix === false ? '' : (versioning.prefix ?? 'v');
  const versions = route.versions.length > 0 ? route.versions : [versioning.defaultVersion].flat();
  return versions.map((version) => (typeof version === 'string' ? prefix + version : ''));
}
