import { Controller, Get } from '@nestjs/common';
import { ResponseCache } from 'nestjs-output-cache';
import { ReportsService } from './reports.service.js';
import type { InventoryReport } from './reports.service.js';

/** The shop's own figures: no browser or proxy may keep a copy. */
@Controller('reports')
@ResponseCache({ noStore: true })
export class ReportsController {
  constructor(private readonly reports: ReportsService) {}

  @Get('inventory')
  inventory(): Promise<InventoryReport> {
    return this.reports.inventory();
  }
}
