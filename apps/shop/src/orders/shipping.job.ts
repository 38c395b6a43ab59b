import { Injectable, Logger } from '@nestjs/common';
import { OrdersService } from './orders.service.js';

const INTERVAL = 2000;

/** Writes outside any request. Its commits evict like any other. */
@Injectable()
export class ShippingJob {
  private timer?: NodeJS.Timeout;

  constructor(private readonly orders: OrdersService) {}

  onApplicationBootstrap(): void {
    const warn = (error: Error): void => Logger.warn(error.message, 'Shipping');
    this.timer = setInterval(() => void this.orders.ship().catch(warn), INTERVAL);
  }

  onModuleDestroy(): void {
    clearInterval(this.timer);
  }
}
