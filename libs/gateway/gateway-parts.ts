import type { CacheEvents } from '../engine/index.js';
import type { InternalRequests } from '../platform/index.js';
import type { ResponseRepository } from '../responses/index.js';
import type { Admission } from './admission.js';
import type { GatewaySettings } from './gateway.options.js';
import type { KnownPaths } from './known-paths.js';
import type { PathFamilies } from './path-families.js';
import type { RouteSurvey } from './route-survey.js';

/** What all of the gateway's requests share. */
export interface GatewayParts {
  readonly settings: GatewaySettings;
  readonly survey: RouteSurvey;
  readonly families: PathFamilies;
  readonly paths: KnownPaths;
  readonly admission: Admission;
  readonly repository: ResponseRepository;
  readonly internalRequests: InternalRequests;
  readonly events: CacheEvents;
}
