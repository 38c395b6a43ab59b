import { Module } from '@nestjs/common';
import { DatabaseModule } from '../database/database.module.js';
import { ProductImportService } from './product-import.service.js';
import { ProductsController } from './products.controller.js';
import { ProductsService } from './products.service.js';

@Module({
  imports: [DatabaseModule],
  controllers: [ProductsController],
  providers: [ProductsService, ProductImportService],
})
export class ProductsModule {}
