import { Integer, Text } from '../products/product.dto.js';

export class ReviewInput {
  @Integer(1, 5, 4)
  stars!: number;

  @Text(0, 2000, 'Bright, and steady on its foot.')
  comment!: string;
}

export class PriceChange {
  @Text(1, 50, 'lamp')
  category!: string;

  @Integer(-90, 100, -10)
  percent!: number;
}
