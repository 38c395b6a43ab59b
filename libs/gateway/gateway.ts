import type { Server } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { CacheEvents } from '../engine/index.js';
import { CredentialsRule } from '../http/index.js';
import { MODULE_OPTIONS } from '../options/index.js';
import { HttpPlatform, InternalRequests, RoutePipeline, wrapRequests } from '../platform/index.js';
import { ResponseRepository } from '../responses/index.js';
import { Admission } from './admission.js';
import { Dispatcher } from './dispatcher.js';
import type { GatewayParts } from './gateway-parts.js';
import { settingsFrom } from './gateway.options.js';
import type { GatewayOptions, GatewaySettings } from './gateway.options.js';
import { KnownPaths } from './known-paths.js';
import { PathFamilies } from './path-families.js';
import { RouteSurvey } from './route-survey.js';
import { RouteWitnessGuard } from './route-witness.guard.js';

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
    private readonly internalRequests: InternalRequests,
    private readonly events: CacheEvents,
  ) {
    if (!gateway) return;
    const settings = settingsFrom(gateway === true ? {} : gateway);
    platform.noteWrappedRequests();
    pipeline.beforeStart(() => platform.server && this.attach(platform.server, settings));
  }

  /** Nest's first call on `app.close()`. */
  onModuleDestroy(): void {
    if (this.dispatcher) this.dispatcher.isClosing = true;
  }

  private attach(server: Server, settings: GatewaySettings): void {
    const parts = this.assemble(settings);
    new RouteWitnessGuard(this.config, this.pipeline, this.platform).install();
    wrapRequests(server, (application) => {
      const dispatcher = (this.dispatcher = new Dispatcher(parts, application));
      return (request, response) => dispatcher.handle(request, response);
    });
  }

  private assemble(settings: GatewaySettings): GatewayParts {
    const survey = new RouteSurvey(this.pipeline.routes, this.config, [
      { ...settings, lockTimeout: undefined },
      this.repository.sharedOptions,
    ]);
    return {
      settings,
      survey,
      families: new PathFamilies(survey),
      paths: new KnownPaths(),
      admission: new Admission(settings, survey, this.credentials),
      repository: this.repository,
      internalRequests: this.internalRequests,
      events: this.events,
    };
  }
}
