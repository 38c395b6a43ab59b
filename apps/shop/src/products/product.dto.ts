import { applyDecorators } from '@nestjs/common';
import { ApiProperty, OmitType } from '@nestjs/swagger';
import { IsInt, IsString, Length, Matches, Max, Min, NotContains } from 'class-validator';

export const Text = (minLength: number, maxLength: number, example: string): PropertyDecorator =>
  applyDecorators(
    ApiProperty({ minLength, maxLength, example }),
    IsString(),
    Length(minLength, maxLength),
    // PostgreSQL cannot store it.
    NotContains('\0', { message: '$property must not contain the NUL character' }),
  );

export const Integer = (minimum: number, maximum: number, example: number): PropertyDecorator =>
  applyDecorators(
    ApiProperty({ type: 'integer', minimum, maximum, example }),
    IsInt(),
    Min(minimum),
    Max(maximum),
  );

export class ProductInput {
  @Text(1, 200, 'Oak lamp')
  name!: string;

  @Text(0, 2000, 'A lamp in oak, 40 cm tall.')
  description!: string;

  @Text(1, 50, 'lamp')
  category!: string;

  @Integer(0, 100_000_000, 4900)
  priceCents!: number;

  @Integer(0, 1_000_000, 12)
  stock!: number;
}

export class Product extends ProductInput {
  @ApiProperty({ type: 'integer' })
  id!: number;
}

export class ProductSummary extends OmitType(Product, ['description']) {}

export class ProductParams {
  // One spelling for each id. Parsed as a number, `/products/007` would be cached under the tag
  // `product:007`, which a write to `/products/7` does not evict.
  @ApiProperty({ example: '1' })
  @Matches(/^[1-9]\d{0,8}$/, { message: 'id must be 1 to 9 digits, with no leading zero' })
  id!: string;
}
