import type { IncomingHttpHeaders } from 'node:http';
import { Get, Inject, Optional, Post, Req, Res, SetMetadata } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { messageOf } from '../../engine/index.js';
import { CacheEvictionService } from '../../eviction/index.js';
import { UNPLANNED } from '../../platform/index.js';
import { DashboardReport } from './dashboard-report.js';
import { CONTENT_SECURITY_POLICY, PAGE } from './dashboard.page.js';
import { DASHBOARD_HEADER, isFromDashboard } from './same-origin.js';

interface Request {
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
}

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': CONTENT_SECURITY_POLICY,
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

const FOREIGN = `Only the dashboard's own page, or a program that sends ${DASHBOARD_HEADER}, may call this`;

/** It reads requests and writes responses itself, so global pipes and interceptors change nothing. */
@SetMetadata(UNPLANNED, true)
@SetMetadata('swagger/apiExcludeController', [true])
export class DashboardController {
  constructor(
    private readonly host: HttpAdapterHost,
    private readonly report: DashboardReport,
    // Optional, so that a missing CacheModule is reported in the words of CacheStatsModule.
    @Optional() @Inject(CacheEvictionService) private readonly eviction: CacheEvictionService,
  ) {}

  @Get()
  page(@Res() response: unknown): void {
    this.send(response, 200, PAGE, 'text/html');
  }

  @Get('stats')
  async stats(@Req() request: Request, @Res() response: unknown): Promise<void> {
    if (!isFromDashboard(request.headers)) return this.tell(response, 403, FOREIGN);
    this.send(response, 200, await this.report.toJson(), 'application/json');
  }

  /** Its argument is in the query, because the application may have no body parser. */
  @Post('evict')
  async evict(@Req() request: Request, @Res() response: unknown): Promise<void> {
    if (!isFromDashboard(request.headers)) return this.tell(response, 403, FOREIGN);
    const [argument, ...others] = new URL(request.url, 'http://localhost').searchParams;
    const [kind, value] = argument ?? [];
    if (!value || others.length > 0 || (kind !== 'tag' && kind !== 'path')) {
      return this.tell(response, 400, 'Give one tag or one path');
    }
    if (kind === 'path' && !value.startsWith('/')) {
      return this.tell(response, 400, "A path starts with '/'");
    }
    try {
      await (kind === 'tag' ? this.eviction.evictByTag(value) : this.eviction.evictByPath(value));
    } catch (error) {
      return this.tell(response, 503, messageOf(error));
    }
    this.tell(response, 200, `Evicted ${kind} ${value}`);
  }

  private tell(response: unknown, status: number, message: string): void {
    this.send(response, status, JSON.stringify({ message }), 'application/json');
  }

  private send(response: unknown, status: number, body: string, type: string): void {
    const adapter = this.host.httpAdapter;
    const headers = { ...HEADERS, 'content-type': `${type}; charset=utf-8` };
    for (const [name, value] of Object.entries(headers)) adapter.setHeader(response, name, value);
    adapter.reply(response, body, status);
  }
}
