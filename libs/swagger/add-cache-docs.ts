import type { INestApplicationContext } from '@nestjs/common';
import { bodyStreamsOf } from '../common/index.js';
import { isRead } from '../http/index.js';
import { RoutePipeline } from '../platform/index.js';
import { describeRead, describeWrite, type Policies } from './caching-docs.js';
import type { Operation, Parameter, PathItem } from './open-api.js';
import { OperationEditor } from './operation-editor.js';
import { RouteFinder } from './route-finder.js';
import { describeDownload, describeUpload, type Upload } from './streaming-docs.js';

/**
 * Adds to an OpenAPI document the headers, statuses and media types that the package's decorators
 * imply. What the document already says stays as it is. It changes `document`, and returns it.
 */
export function addCacheDocs<Document extends { paths: object; components?: object }>(
  app: INestApplicationContext,
  document: Document,
): Document {
  const pipeline = app.get(RoutePipeline);
  const finder = new RouteFinder(pipeline.preview(), pipeline.config);
  const { parameters: named } = (document.components ?? {}) as {
    parameters?: Record<string, Parameter>;
  };
  const resolve = (parameter: Parameter): Parameter =>
    named?.[parameter.$ref?.split('/').at(-1) ?? ''] ?? parameter;

  for (const [path, item] of Object.entries(
    document.paths as Record<string, Record<string, Operation> & PathItem>,
  )) {
    for (const verb of ['get', 'head', 'post', 'put', 'patch', 'delete']) {
      const method = verb.toUpperCase();
      const plan = item[verb] && finder.find(method, path, item[verb].operationId);
      if (!plan) continue;
      const policies: Policies = Object.fromEntries(
        plan.stages.map(({ name, policy }) => [name, policy]),
      );
      const [upload] = bodyStreamsOf<Upload>(plan.route.controller, plan.route.handler);
      if (!upload && plan.stages.length === 0) continue;
      // Operations share objects with each other, and with the decorators' metadata.
      item[verb] = JSON.parse(JSON.stringify(item[verb])) as Operation;
      const editor = new OperationEditor(item[verb], item.parameters ?? [], resolve);
      if (policies.streaming) describeDownload(editor, policies.streaming);
      if (isRead(method)) describeRead(editor, policies);
      else describeWrite(editor, method, policies);
      if (upload && !isRead(method)) describeUpload(editor, upload);
    }
  }
  return document;
}
