import { request } from 'node:http';
import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { buffer } from 'node:stream/consumers';

export interface Sent {
  method?: string;
  headers?: OutgoingHttpHeaders;
  body?: string | Buffer;
  json?: unknown;
  signal?: AbortSignal;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  /** As it was on the wire: not decompressed. */
  body: Buffer;
  text: string;
  json: () => any;
  cacheStatus: string;
  hit: boolean;
}

/** Resolves when the head arrives. Unlike `fetch`, it adds no header and decodes nothing. */
export function open(port: number, path: string, { json, body, ...sent }: Sent = {}) {
  const headers = {
    ...(json !== undefined && { 'content-type': 'application/json' }),
    ...sent.headers,
  };
  return new Promise<IncomingMessage>((resolve, reject) => {
    request({ host: '127.0.0.1', port, path, agent: false, ...sent, headers }, resolve)
      .on('error', reject)
      .end(json === undefined ? body : JSON.stringify(json));
  });
}

export async function send(port: number, path: string, sent?: Sent): Promise<Reply> {
  const response = await open(port, path, sent);
  const body = await buffer(response);
  const cacheStatus = String(response.headers['cache-status'] ?? '');
  return {
    status: response.statusCode!,
    headers: response.headers,
    body,
    text: body.toString(),
    json: () => JSON.parse(body.toString()),
    cacheStatus,
    hit: /; hit\b/.test(cacheStatus),
  };
}
