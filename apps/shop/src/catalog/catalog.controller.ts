import { Body, Controller, Get, HttpCode, Param, Post, UseGuards } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { OutputCache } from 'nestjs-output-cache';
import { Customer, CustomerGuard } from '../customers/customer.guard.js';
import { ProductParams } from '../products/product.dto.js';
import { PriceChange, ReviewInput } from './catalog.dto.js';
import { CatalogService } from './catalog.service.js';

/** Cached with no tags and no evictions. */
@Controller('catalog')
export class CatalogController {
  constructor(private readonly catalog: CatalogService) {}

  @Get('best-rated')
  @OutputCache({ duration: '10m' })
  bestRated(): Promise<object[]> {
    return this.catalog.bestRated();
  }

  @Get(':id')
  @OutputCache({ duration: '10m' })
  page(@Param() { id }: ProductParams): Promise<object> {
    return this.catalog.page(Number(id));
  }

  @Post(':id/reviews')
  @UseGuards(CustomerGuard)
  @ApiBearerAuth()
  review(
    @Param() { id }: ProductParams,
    @Customer() author: string,
    @Body() review: ReviewInput,
  ): Promise<object> {
    return this.catalog.review(Number(id), author, review);
  }

  @Post('prices')
  @HttpCode(200)
  async changePrices(@Body() change: PriceChange): Promise<{ changed: number }> {
    return { changed: await this.catalog.changePrices(change) };
  }
}
