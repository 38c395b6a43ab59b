import { Readable, pipeline } from 'node:stream';
import { BadRequestException, HttpException } from '@nestjs/common';
import busboy from 'busboy';

interface FilePart {
  readonly bytes: Readable;
  readonly mimeType: string;
}

/** The bytes of a form's one file. Its other fields are skipped. */
export function formFile(
  chunks: AsyncIterable<Buffer>,
  contentType: string,
  onType: (mediaType: string) => void,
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
  onType: (mediaType: string) => void,
): AsyncGenerator<Buffer> {
  let files = 0;
  const first = new Promise<FilePart>((resolve) =>
    form.on('file', (_field, bytes, { filename, mimeType }) => {
      // The form fails with the same error.
      bytes.on('error', () => undefined);
      // A browser sends a nameless, empty file for a picker with nothing chosen.
      if (filename && ++files === 1) resolve({ bytes, mimeType });
      else bytes.resume();
    }),
  );
  const ended = new Promise<Error | null | undefined>((resolve) =>
    pipeline(Readable.from(chunks, { objectMode: false }), form, resolve),
  );
  try {
    const part = await Promise.race([first, ended.then(() => undefined)]);
    if (part) {
      onType(part.mimeType);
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

const badForm = (cause: unknown): Error =>
  new BadRequestException(`The multipart form cannot be read: ${(cause as Error).message}`, {
    cause,
    description: 'Bad Request',
  });
