import { setTimeout as sleep } from 'node:timers/promises';
import { HttpException, HttpStatus, Logger, ServiceUnavailableException } from '@nestjs/common';
import { OptionFailure } from '../dependencies/index.js';
import type { ResourceLocks } from '../engine/index.js';
import { evaluatePreconditions, keyPart, parseHttpDate } from '../http/index.js';
import type { Conditions, Validators } from '../http/index.js';
import { OptionError, is } from '../options/index.js';
import { tapResponse } from '../platform/index.js';
import type { InternalRequests, RouteCall, StageResult } from '../platform/index.js';
import { probe } from './probe.js';
import { preconditionFailed } from './read-validation.js';
import type { HttpCacheValidationOptions } from './validation.options.js';
import type { ValidatorSource } from './validator-source.js';

const LOCK_WAIT = 30_000;

/** A path pattern without its parameters' names, which may differ between GET and PUT. */
export const shapeOf = (path: string): string =>
  path.replace(/([:*])[\p{ID_Continue}$]+/gu, '$1').toLowerCase();

/** PUT, PATCH, DELETE and POST: the check and the handler are one step for a resource. */
export class WriteValidation {
  private readonly failure = new OptionFailure();
  private hasCheckedStability = false;

  constructor(
    private readonly options: HttpCacheValidationOptions,
    private readonly source: ValidatorSource | undefined,
    private readonly requests: InternalRequests,
    private readonly locks: ResourceLocks,
  ) {}

  async run(call: RouteCall, next: () => StageResult): Promise<Awaited<StageResult>> {
    const conditions = conditionsOf(call);
    const protects = conditions['if-match'] ?? conditions['if-unmodified-since'];
    if (this.options.required && protects === undefined && conditions['if-none-match'] !== '*') {
      throw preconditionRequired();
    }
    const isConditional = (protects ?? conditions['if-none-match']) !== undefined;
    // A plain POST usually adds to a collection, and those need not take turns. Other plain
    // writes do, or they could land between another request's check and its write.
    if (!isConditional && call.request.method === 'POST') return next();

    const release = await this.locks.acquire(await this.lockKey(call), LOCK_WAIT);
    if (!release)
      throw new ServiceUnavailableException('Another write to this resource has not ended');
    try {
      if (isConditional) await this.check(call, conditions);
      // Held until the response leaves: by then a transaction is committed and tags are evicted.
      tapResponse(call.exchange.response, () => void release());
      return await call.watch(next(), { onDeserted: release });
    } catch (error) {
      release();
      throw error;
    }
  }

  private async lockKey(call: RouteCall): Promise<string> {
    let name: unknown;
    try {
      name = await this.options.resource?.(call.request);
    } catch (error) {
      this.failure.excuse(error, call.route);
    }
    if (name === undefined) return resourceKey(call);
    if (is.text.test(name)) return `n${keyPart(name as string)}`;
    throw new OptionError(call.route.where, 'resource', 'a function that returns a string', name);
  }

  /** Once for a route, with the lock held: a body that never repeats can satisfy no `If-Match`. */
  private async checkStability(call: RouteCall, first: Validators | undefined): Promise<void> {
    if (this.source || !first || this.hasCheckedStability) return;
    this.hasCheckedStability = true;
    // Long enough for a clock that counts milliseconds to move.
    await sleep(3);
    const second = await probe(this.requests, call).catch(() => undefined);
    if (!second || second.etag === first.etag) return;
    new Logger('HttpCacheValidation').warn(
      `${call.route.where} cannot satisfy If-Match: two GETs in a row gave different bodies, and ` +
        'so different ETags. Something, such as an envelope, adds a time or an id to each. Give ' +
        '@HttpCacheValidation a validator, or move that field to a header.',
    );
  }

  private async check(call: RouteCall, conditions: Conditions): Promise<void> {
    const current = await this.currentState(call, conditions);
    const verdict = evaluatePreconditions(call.request.method, conditions, current);
    if (verdict.status === 412) {
      if (verdict.failed === 'If-Match') await this.checkStability(call, current);
      throw preconditionFailed(verdict.failed);
    }
    // A date is ignored where the resource has none (RFC 9110 section 13.1.4), so it protects nothing.
    const byDateAlone = !conditions['if-match'] && conditions['if-none-match'] !== '*';
    if (this.options.required && byDateAlone && current?.lastModified === undefined)
      throw preconditionRequired();
  }

  private async currentState(
    call: RouteCall,
    conditions: Conditions,
  ): Promise<Validators | undefined> {
    if (!this.source) return probe(this.requests, call);
    const state = await this.source.read(call);
    const tags = [conditions['if-match'], conditions['if-none-match']];
    const needsTag = tags.some((header) => header !== undefined && header !== '*');
    if (!state || state.etag || !needsTag) return state;
    return { ...state, etag: (await probe(this.requests, call))?.etag };
  }
}

function conditionsOf({ request: { headers } }: RouteCall): Conditions {
  const since = headers['if-unmodified-since'];
  return {
    'if-match': headers['if-match'],
    'if-none-match': headers['if-none-match'],
    'if-unmodified-since': parseHttpDate(since) === undefined ? undefined : since,
  };
}

/** From decoded parameters, so that every spelling of one URL takes the same lock. */
function resourceKey(call: RouteCall): string {
  const { paths, params } = call.route;
  const values = [...params].map((name) => keyPart(call.param(name)?.toLowerCase()));
  return `w${keyPart(shapeOf(paths[0] ?? ''))}${values.join('')}`;
}

const preconditionRequired = (): HttpException =>
  new HttpException(
    'This request needs a precondition: send If-Match with the ETag that GET gave you',
    HttpStatus.PRECONDITION_REQUIRED,
  );
