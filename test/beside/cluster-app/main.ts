import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { CacheModule } from 'nestjs-output-cache';
import cluster from 'node:cluster';

if (cluster.isPrimary) {
  cluster.fork();
} else {
  await (await NestFactory.createApplicationContext(CacheModule.forRoot())).close();
  cluster.worker!.disconnect();
}
