import {
  ClassSerializerInterceptor,
  Controller,
  ForbiddenException,
  Get,
  Injectable,
  NotFoundException,
  Param,
  Put,
  Req,
  applyDecorators,
} from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';
import jwt from 'jsonwebtoken';
import { ClsModule, ClsService } from 'nestjs-cls';
import { AcceptLanguageResolver, I18nContext, I18nModule } from 'nestjs-i18n';
import {
  EvictCache,
  HttpCacheValidation,
  OutputCache,
  ResponseCache,
  isInternalRequest,
} from 'nestjs-output-cache';
import { ZodSerializerDto, ZodSerializerInterceptor, createZodDto } from 'nestjs-zod';
import { join } from 'node:path';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { map, timeout } from 'rxjs';
import { z } from 'zod';
import type { Adapter } from '../support/app.js';
import { startCached } from '../support/routes.js';

const SECRET = 'for tests';
export const signedIn = (sub: string) => ({ authorization: `Bearer ${jwt.sign({ sub }, SECRET)}` });

@Injectable()
class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
  }
  validate({ sub }) {
    return { userId: sub, username: sub };
  }
}

class OptionalJwtGuard extends AuthGuard('jwt') {
  override handleRequest(_error, user) {
    return user || undefined;
  }
}

class NoteDto extends createZodDto(
  z.object({ owner: z.string(), text: z.string(), reader: z.string(), lines: z.array(z.number()) }),
) {}

const onNotes = (change: (result: any, request: any, response: any) => unknown) => ({
  useValue: {
    intercept(context, next) {
      const [request, response] = context.getArgs();
      if (context.getHandler().name !== 'note') return next.handle();
      return next.handle().pipe(map((result) => change(result, request, response)));
    },
  },
});

/** Outermost first. */
export const INTERCEPTORS = {
  timeout: { useValue: { intercept: (_, next) => next.handle().pipe(timeout(20_000)) } },
  wrapper: onNotes((data) => ({ data })),
  envelope: onNotes((note) => ({ first: note.lines[0].toFixed(), note })),
  count: onNotes(
    (note, _, response) => (response.header('x-count', `${note.lines?.length}`), note),
  ),
  owner: onNotes((note, request) => {
    if (note.owner !== 'all' && note.owner !== request.user?.userId) throw new ForbiddenException();
    return note;
  }),
  classSerializer: { useClass: ClassSerializerInterceptor },
  zod: { useClass: ZodSerializerInterceptor },
};

class Version {
  resolve(context) {
    return { version: JSON.stringify(context.getArgByIndex(0).headers['accept-language']) };
  }
}

export const DECORATORS = {
  headers: () => ResponseCache({ duration: 60, location: 'client' }),
  validation: () => HttpCacheValidation(),
  validator: () => HttpCacheValidation({ validator: Version }),
};

export interface Mix {
  adapter: Adapter;
  authenticated: 'bypass' | 'shared' | 'per-user';
  everyRoute: boolean;
  gateway: boolean;
  interceptors: string[];
  decorators: string[];
}

/** An application with all of the libraries, set up as the recipes say. */
export function startWithLibraries(mix: Mix, enabled: boolean, limit = 1000) {
  const state = { version: 0, checks: 0 };
  const { authenticated, everyRoute, gateway } = mix;

  @Controller()
  class Notes {
    constructor(
      private readonly cls: ClsService,
      private readonly health: HealthCheckService,
    ) {}

    @Get('notes/:owner')
    @applyDecorators(...mix.decorators.map((name) => DECORATORS[name]()))
    @applyDecorators(...(everyRoute ? [] : [OutputCache()]))
    @ZodSerializerDto(NoteDto)
    note(@Param('owner') owner: string, @Req() request) {
      if (owner === 'nobody') throw new NotFoundException();
      if (!this.cls.getId()) throw new Error('The request has lost its context');
      const text = `${String(I18nContext.current()!.t('shop.hello'))} ${state.version}`;
      const reader = authenticated === 'shared' ? '' : (request.user?.userId ?? '');
      return { owner, text, reader, lines: [1, 2], passwordHash: 'secret' };
    }

    @Put('notes')
    @EvictCache({ tags: ['notes'] })
    write() {
      state.version++;
    }

    @Get('health')
    @HealthCheck()
    check() {
      return this.health.check([() => ({ app: { status: 'up', checks: ++state.checks } })]);
    }
  }

  const defaults = { authenticated, varyByHeader: ['Accept-Language'], tags: ['notes'] };
  return startCached(mix.adapter, [Notes], {
    cache: { enabled, gateway, outputCache: { everyRoute, defaults } },
    imports: [
      ClsModule.forRoot({ global: true, middleware: { mount: true, generateId: true } }),
      I18nModule.forRoot({
        fallbackLanguage: 'en',
        loaderOptions: { path: join(__dirname, 'locales'), watch: false },
        // Its middleware fails on platform-node, with or without a cache. Its interceptor works.
        disableMiddleware: mix.adapter === 'node',
        resolvers: [AcceptLanguageResolver],
      }),
      TerminusModule,
      ThrottlerModule.forRoot({
        throttlers: [{ ttl: 600_000, limit }],
        skipIf: (context) => isInternalRequest(context.switchToHttp().getRequest()),
      }),
    ],
    providers: [
      JwtStrategy,
      { provide: APP_GUARD, useClass: ThrottlerGuard },
      { provide: APP_GUARD, useValue: new OptionalJwtGuard() },
      ...mix.interceptors.map((name) => ({ provide: APP_INTERCEPTOR, ...INTERCEPTORS[name] })),
    ],
  });
}
