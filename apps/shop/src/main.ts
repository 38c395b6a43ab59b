import 'reflect-metadata';
import { Logger, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { addCacheDocs } from 'nestjs-output-cache/swagger';
import { fileURLToPath } from 'node:url';
import { AppModule } from './app.module.js';
import { settings } from './settings.js';

const app = await NestFactory.create<NestExpressApplication>(AppModule);
app.useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true }));
app.enableShutdownHooks();

// A changed asset gets a new file name, so a browser never has to ask about an old one.
app.useStaticAssets(fileURLToPath(new URL('assets', import.meta.url)), {
  prefix: '/assets',
  maxAge: '365d',
  immutable: true,
});

const description = new DocumentBuilder().setTitle('Shop').addBearerAuth().build();
SwaggerModule.setup(
  'docs',
  app,
  () => addCacheDocs(app, SwaggerModule.createDocument(app, description)),
  {
    customfavIcon: '/assets/logo.v1.svg',
  },
);

await app.listen(Number(settings.PORT), settings.HOST);

const url = await app.getUrl();
const logger = new Logger('Shop');
logger.log(`Catalogue:       ${url}/products`);
logger.log(`Swagger UI:      ${url}/docs`);
logger.log(`Cache dashboard: ${url}/cache`);
