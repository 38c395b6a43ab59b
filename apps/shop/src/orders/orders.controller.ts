import { Controller, Get, NotFoundException, Param, Post, UseGuards } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { HttpCacheValidation, OutputCache } from 'nestjs-output-cache';
import { Customer, CustomerGuard } from '../customers/customer.guard.js';
import { ProductParams } from '../products/product.dto.js';
import { OrderVersion } from './order-version.js';
import { OrdersService } from './orders.service.js';
import type { Order } from './orders.service.js';

@Controller()
@UseGuards(CustomerGuard)
@ApiBearerAuth()
export class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Get('orders')
  @OutputCache({ duration: '10m', authenticated: 'per-user' })
  list(@Customer() customer: string): Promise<Order[]> {
    return this.orders.list(customer);
  }

  @Get('orders/:id')
  @HttpCacheValidation({ validator: OrderVersion, noCache: true })
  async find(@Customer() customer: string, @Param() { id }: ProductParams): Promise<Order> {
    const order = await this.orders.find(customer, Number(id));
    if (!order) throw new NotFoundException('No such order');
    return order;
  }

  @Post('catalog/:id/orders')
  place(@Customer() customer: string, @Param() { id }: ProductParams): Promise<Order> {
    return this.orders.place(customer, Number(id));
  }
}
