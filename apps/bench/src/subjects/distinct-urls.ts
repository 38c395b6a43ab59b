import { Controller, Get, Param } from '@nestjs/common';
import { CacheModule, memoryStore, OutputCache } from 'nestjs-output-cache';
import { answer } from '../../../harness/answer.js';
import '../../../harness/memory-probe.js';
import { row } from '../payloads.js';
import type { Row } from '../payloads.js';
import { listenWithNest } from './listen.js';
import { createApp } from './nest.js';

@Controller()
class ItemsController {
  @Get('items/:id')
  @OutputCache({ duration: '1h', tags: ['item:{id}'] })
  find(@Param('id') id: string): Row {
    return row(Number(id));
  }
}

answer('listen', async (sizeLimit: number) => {
  const imports = [CacheModule.forRoot({ store: memoryStore({ sizeLimit }) })];
  return listenWithNest(await createApp('fastify', { imports, controllers: [ItemsController] }));
});
