import { Readable, pipeline } from 'node:stream';
import { BadRequestException, HttpException, UnsupportedMediaTypeException } from '@nestjs/common';
import busboy from 'busboy';

interface FilePart {
  readonly bytes: Readable;
  readonly type: string;
  readonly encoding: string;
}

/** busboy's limit. */
const MAX_PART_HEAD = 16 * 1024;
const UNENCODED = ['7bit', '8bit', 'binary'];

/** The bytes of a form's one file. Its other fields are skipped. */
export function formFile(
  chunks: AsyncIterable<Buffer>,
  contentType: string,
  onType: (contentType: string) => void,
): AsyncGenerator<Buffer> {
  let form: busboy.Busboy;
  try {
    form = busboy({ headers: { 'content-type': contentType } });
  } catch (cause) {
    throw badForm(cause);
  }
  return readForm(chunks, form, onType);
}

async function* readForm(
  chunks: AsyncIterable<Buffer>,
  form: busboy.Busboy,
  onType: (contentType: string) => void,
): AsyncGenerator<Buffer> {
  let files = 0;
  let passed = '';
  const remember = (chunk: Buffer): void =>
    void (passed = passed.slice(-MAX_PART_HEAD) + chunk.toString('latin1'));
  const source = Readable.from(chunks, { objectMode: false }).on('data', remember);
  const first = new Promise<FilePart>((resolve) =>
    form.on('file', (_field, bytes, { filename, mimeType, encoding }) => {
      // The form fails with the same error.
      bytes.on('error', () => undefined);
      // A browser sends a nameless, empty file for a picker with nothing chosen.
      if (!filename || ++files > 1) return void bytes.resume();
      source.off('data', remember);
      resolve({ bytes, encoding, type: mimeType + typeParametersIn(passed) });
    }),
  );
  const ended = new Promise<Error | null | undefined>((resolve) => pipeline(source, form, resolve));
  try {
    const part = await Promise.race([first, ended.then(() => undefined)]);
    if (part) {
      // RFC 7578 section 4.7
      if (!UNENCODED.includes(part.encoding))
        throw new UnsupportedMediaTypeException(
          `The form's file has the Content-Transfer-Encoding ${JSON.stringify(part.encoding.slice(0, 40))}. Send its bytes as they are`,
        );
      onType(part.type);
      yield* part.bytes as AsyncIterable<Buffer>;
    }
    const error = await ended;
    if (error) throw error;
  } catch (cause) {
    throw cause instanceof HttpException ? cause : badForm(cause);
  } finally {
    form.destroy();
  }
  if (files !== 1) throw new BadRequestException(`The form must have one file, and has ${files}`);
}

/** busboy drops the parameters of a file's `Content-Type`, so they are taken from what it was fed. */
function typeParametersIn(form: string): string {
  const block = form
    .split('\r\n\r\n')
    .find((each) => /^content-disposition:.*filename\*?=(?!"")/im.test(each));
  return /^content-type:[^;\r\n]*(;.*)/im.exec(block?.split('\r\n--').at(-1) ?? '')?.[1] ?? '';
}

const badForm = (cause: unknown): Error =>
  new BadRequestException(`The multipart form cannot be read: ${(cause as Error).message}`, {
    cause,
    description: 'Bad Request',
  });
