import type { Server } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { CredentialsRule } from '../http/index.js';
import { MODULE_OPTIONS } from '../options/index.js';
import { HttpPlatform, RoutePipeline, wrapRequests } from '../platform/index.js';
import { ResponseRepository } from '../stored-responses/index.js';
import { Admission } from './admission.js';
import { DirectHits } from './direct/direct-hits.js';
import { Dispatcher } from './dispatcher.js';
import { EntryLinks } from './entry-links.js';
import type { GatewayParts } from './gateway-parts.js';
import { settingsFrom } from './gateway.options.js';
import type { GatewayOptions, GatewaySettings } from './gateway.options.js';
import { KnownPaths } from './known-paths.js';
import { RouteHistories } from './route-histories.js';
import { RouteMatchGuard } from './route-match.guard.js';
import { RouteTable } from './route-table.js';

/** Puts a shared cache (RFC 9111) between the HTTP server and the framework. */
@Injectable()
export class Gateway {
  private dispatcher?: Dispatcher;

  constructor(
    @Inject(MODULE_OPTIONS) { gateway }: { gateway?: boolean | GatewayOptions },
    private readonly platform: HttpPlatform,
    private readonly pipeline: RoutePipeline,
    private readonly config: ApplicationConfig,
    private readonly credentials: CredentialsRule,
    private readonly repository: ResponseRepository,
  ) {
    if (!gateway) return;
    const options = gateway === true ? {} : gateway;
    platform.noteWrappedRequests();
    pipeline.beforeStart(() => platform.server && this.attach(platform.server, options));
  }

  /** Nest's first call on `app.close()`. */
  onModuleDestroy(): void {
    if (this.dispatcher) this.dispatcher.isClosing = true;
  }

  private async attach(server: Server, options: GatewayOptions): Promise<void> {
    const parts = this.assemble(settingsFrom(options));
    new RouteMatchGuard(this.config, this.pipeline, this.platform).install();
    wrapRequests(server, (application) => {
      const dispatcher = (this.dispatcher = new Dispatcher(parts, application));
      return (request, response) => dispatcher.handle(request, response);
    });
    if (options.direct) await DirectHits.attach(server, parts, () => !this.dispatcher?.isClosing);
  }

  private assemble(settings: GatewaySettings): GatewayParts {
    const routes = new RouteTable(this.pipeline.routes, this.config, [
      { ...settings, lockTimeout: undefined },
      this.repository.sharedOptions,
    ]);
    return {
      settings,
      routes,
      histories: new RouteHistories(routes),
      paths: new KnownPaths(),
      admission: new Admission(settings, routes, this.credentials),
      repository: this.repository,
      platform: this.platform,
      links: new EntryLinks(),
    };
  }
}
