import { Injectable } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import type { ResourceState, ResourceValidator } from 'nestjs-output-cache';
import { customerOf } from '../customers/customer.guard.js';
import { OrdersService } from './orders.service.js';

@Injectable()
export class OrderVersion implements ResourceValidator {
  constructor(private readonly orders: OrdersService) {}

  async resolve(context: ExecutionContext): Promise<ResourceState | undefined> {
    const { id } = context.switchToHttp().getRequest<{ params: { id: string } }>().params;
    // A validator runs before the pipes.
    const order = /^\d{1,9}$/.test(id)
      ? await this.orders.find(customerOf(context), Number(id))
      : undefined;
    // Deleting a product changes its orders, but not their version.
    return order && { version: `${order.version} ${order.productId}` };
  }
}
