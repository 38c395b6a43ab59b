import type { HttpPlatform } from '../platform/index.js';
import type { ResponseRepository } from '../stored-responses/index.js';
import type { Admission } from './admission.js';
import type { EntryLinks } from './entry-links.js';
import type { GatewaySettings } from './gateway.options.js';
import type { KnownPaths } from './known-paths.js';
import type { RouteHistories } from './route-histories.js';
import type { RouteTable } from './route-table.js';

/** What all of the gateway's requests share. */
export interface GatewayParts {
  readonly settings: GatewaySettings;
  readonly routes: RouteTable;
  readonly histories: RouteHistories;
  readonly paths: KnownPaths;
  readonly admission: Admission;
  readonly repository: ResponseRepository;
  readonly platform: HttpPlatform;
  readonly links: EntryLinks;
}
