import { request, type IncomingMessage, type RequestOptions } from 'node:http';
import { request as requestSecurely } from 'node:https';
import { is } from '../../options/index.js';

const MAX_ANSWER_LENGTH = 2 ** 16;

export const urlRule = is.rule(
  'an http or https URL, with any credentials in `headers`',
  (value) => {
    if (typeof value !== 'string' || !URL.canParse(value)) return false;
    const { protocol, username, password } = new URL(value);
    return /^https?:$/.test(protocol) && username + password === '';
  },
);

/** Gives the start of a 2xx answer's body. Not by `fetch`, which drops a `Host` header. */
export async function sendPurge(
  url: string,
  options: RequestOptions,
  body?: string,
  explain?: (answer: string) => string,
): Promise<string> {
  const send = new URL(url).protocol === 'https:' ? requestSecurely : request;
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    send(url, options, resolve).on('error', reject).end(body),
  );
  let answer = '';
  if (!explain) response.resume();
  else
    for await (const text of response.setEncoding('utf8'))
      if ((answer += text as string).length > MAX_ANSWER_LENGTH) break;
  if (response.statusCode! < 300) return answer;
  const error = new Error(`it answered ${response.statusCode}${explain?.(answer) ?? ''}`);
  throw Object.assign(error, { retryAfter: response.headers['retry-after'] });
}
