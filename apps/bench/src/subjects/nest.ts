import 'reflect-metadata';
import { Module } from '@nestjs/common';
import type { INestApplication, ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Server } from 'node:net';

const ADAPTERS = {
  express: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
  fastify: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
};

export async function createApp(
  platform: keyof typeof ADAPTERS,
  metadata: ModuleMetadata,
): Promise<INestApplication<Server>> {
  @Module(metadata)
  class BenchModule {}

  return NestFactory.create(BenchModule, await ADAPTERS[platform](), { logger: ['error', 'warn'] });
}
