import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsIn, IsOptional } from 'class-validator';
import { Integer, ProductSummary, Text } from './product.dto.js';

const SORTS = ['id', 'name', 'priceCents'] as const;
const ORDERS = ['asc', 'desc'] as const;

export class ProductQuery {
  @ApiPropertyOptional()
  @Integer(1, 100_000, 1)
  @Type(() => Number)
  page: number = 1;

  @ApiPropertyOptional()
  @Integer(1, 100, 20)
  @Type(() => Number)
  pageSize: number = 20;

  @ApiPropertyOptional({ enum: SORTS })
  @IsIn(SORTS)
  sort: (typeof SORTS)[number] = 'id';

  @ApiPropertyOptional({ enum: ORDERS })
  @IsIn(ORDERS)
  order: (typeof ORDERS)[number] = 'asc';

  @ApiPropertyOptional()
  @Text(1, 50, 'lamp')
  @IsOptional()
  category?: string;
}

export class ProductPage {
  @ApiProperty({ type: [ProductSummary] })
  items!: ProductSummary[];

  @ApiProperty({ type: 'integer' })
  page!: number;

  @ApiProperty({ type: 'integer' })
  pageSize!: number;

  @ApiProperty({ type: 'integer' })
  total!: number;
}
