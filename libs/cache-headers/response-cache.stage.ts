import { leaveUncompressed } from '../compression/index.js';
import { Dependencies, type RouteTags } from '../dependencies/index.js';
import {
  CDN_CACHE_CONTROL,
  formatHttpDate,
  isHitStatus,
  isRead,
  isSuccess,
  type CredentialsRule,
} from '../http/index.js';
import {
  addVary,
  onCookie,
  tapResponse,
  type RouteCall,
  type Stage,
  type StageResult,
} from '../platform/index.js';
import { extraDirectives } from '../stored-responses/index.js';
import { cdnLifetimeOf, lifetimeOf, maxAgeOf, prohibitionsOf } from './directives.js';
import type { ResponseCacheOptions } from './response-cache.options.js';

export class ResponseCacheStage implements Stage {
  readonly policy: object;
  readonly vary: readonly string[];
  readonly shapedBy: unknown;
  private readonly withCookie: readonly string[];
  private readonly prohibitions: readonly string[] | undefined;
  private readonly anonymous: readonly string[];
  private readonly identified: readonly string[];
  private readonly forCdn: readonly string[] | undefined;

  constructor(
    private readonly options: ResponseCacheOptions,
    private readonly tags: RouteTags,
    private readonly sendsExpires: boolean,
    private readonly credentials: CredentialsRule,
  ) {
    this.policy = { ...options, tags: tags.templates };
    this.vary = options.varyByHeader ?? [];
    this.shapedBy = [this.policy, tags.functions, sendsExpires];
    const { location, duration = 0 } = options;
    this.withCookie = lifetimeOf(
      { ...options, location: 'client', duration: location === 'server' ? 0 : duration },
      true,
    );
    this.prohibitions = prohibitionsOf(options);
    this.anonymous = lifetimeOf(options, false);
    this.identified = lifetimeOf(options, true);
    this.forCdn = cdnLifetimeOf(options);
  }

  run(call: RouteCall, next: () => StageResult): StageResult {
    const { exchange } = call;
    call.baseline();
    if (this.options.noTransform) leaveUncompressed(exchange);
    const tags = this.tags.isEmpty ? [] : this.tags.forEngine(call);
    if (tags?.length) Dependencies.of(exchange).add(tags);
    tapResponse(exchange.response, () => void this.setHeaders(call, tags !== undefined));
    return next();
  }

  private setHeaders(call: RouteCall, canBePurged: boolean): void {
    const { response } = call.exchange;
    addVary(response, this.vary);
    const offer = (directives: readonly string[], name = 'cache-control'): boolean => {
      const extra = this.options.noStore ? undefined : extraDirectives.get(call.exchange);
      const all = extra ? [...new Set([...directives, ...extra])] : directives;
      return call.offerHeader(name, all.join(', '));
    };
    if (this.prohibitions) {
      if (!offer(this.prohibitions)) return;
      if (this.options.location === 'none') call.offerHeader('pragma', 'no-cache');
    } else if (canBePurged && this.earnsLifetime(call)) {
      const lifetime = this.credentials.presentIn(call.request) ? this.identified : this.anonymous;
      if (!offer(lifetime)) return;
      const tellsCdn =
        this.forCdn && lifetime.includes('public') && offer(this.forCdn, CDN_CACHE_CONTROL);
      // A shared cache would hand the cookie to everyone.
      onCookie(response, () => {
        offer(this.withCookie);
        if (tellsCdn) response.removeHeader(CDN_CACHE_CONTROL);
      });
      // The lifetime starts now, also for a response from the output cache.
      if (isHitStatus(response.getHeader('cache-status'))) response.removeHeader('age');
      const expires = (): number => Date.now() + maxAgeOf(this.options) * 1000;
      if (this.sendsExpires) call.offerHeader('expires', formatHttpDate(expires()));
    }
  }

  private earnsLifetime({ request, exchange }: RouteCall): boolean {
    if (!isRead(request.method)) return false;
    const { statusCode } = exchange.response;
    const status = statusCode === 304 ? 200 : statusCode;
    return this.options.statuses?.includes(status) ?? isSuccess(status);
  }
}
