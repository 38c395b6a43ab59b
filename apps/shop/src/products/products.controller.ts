import { Body, Controller, Delete, Get, HttpCode, Param, Post, Put, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiOkResponse } from '@nestjs/swagger';
import { EvictCache, HttpCacheValidation, OutputCache, ResponseCache } from 'nestjs-output-cache';
import { BodyStream, RequestSignal, StreamResponse } from 'nestjs-output-cache/streaming';
import type { UploadedRows } from 'nestjs-output-cache/streaming';
import { COLUMNS, ProductImportService } from './product-import.service.js';
import { ProductPage, ProductQuery } from './product-list.dto.js';
import { Product, ProductInput, ProductParams } from './product.dto.js';
import { ProductsService } from './products.service.js';

/** This part names its tags by hand, as an application with no tracker would. */
@Controller('products')
export class ProductsController {
  constructor(
    private readonly products: ProductsService,
    private readonly importer: ProductImportService,
  ) {}

  @Get()
  @OutputCache({ policy: 'catalog' })
  @ResponseCache({ profile: 'catalog' })
  @ApiOkResponse({ type: ProductPage })
  list(@Query() query: ProductQuery): Promise<ProductPage> {
    return this.products.list(query);
  }

  @Get('export')
  @StreamResponse({ formats: ['json', 'ndjson', 'csv'], filename: 'products' })
  @ApiOkResponse({ type: [Product] })
  export(@RequestSignal() signal: AbortSignal): AsyncIterable<Product> {
    return this.products.scan(signal);
  }

  @Post('import')
  async import(
    @BodyStream({ as: 'rows', limit: '100mb', lineLimit: '64kb', csv: { columns: COLUMNS } })
    rows: UploadedRows,
  ): Promise<{ imported: number }> {
    return { imported: await this.importer.import(rows) };
  }

  @Get(':id')
  @OutputCache({ duration: '10m', tags: ['product:{id}'] })
  @HttpCacheValidation({ noCache: true })
  @ApiOkResponse({ type: Product })
  find(@Param() { id }: ProductParams): Promise<Product> {
    return this.products.find(Number(id));
  }

  @Post()
  @EvictCache({ tags: ['catalog'] })
  @ApiCreatedResponse({ type: Product })
  create(@Body() product: ProductInput): Promise<Product> {
    return this.products.create(product);
  }

  @Put(':id')
  @HttpCacheValidation({ required: true })
  @EvictCache({ tags: ['catalog', 'product:{id}'] })
  @ApiOkResponse({ type: Product })
  replace(@Param() { id }: ProductParams, @Body() product: ProductInput): Promise<Product> {
    return this.products.replace(Number(id), product);
  }

  @Delete(':id')
  @HttpCode(204)
  @HttpCacheValidation()
  @EvictCache({ tags: ['catalog', 'product:{id}'] })
  remove(@Param() { id }: ProductParams): Promise<void> {
    return this.products.remove(Number(id));
  }
}
