import { AssumedCharsetDecoder } from './assumed-charset.js';
import { charsetNamed, detectCharset, mayGrowIntoSignature } from './charset.js';
import { StrictDecoder } from './strict-decoder.js';

/** `declared` is asked once the first bytes have come. */
export async function* bodyText(
  chunks: AsyncIterable<Buffer>,
  declared: () => string,
  assumed?: string,
): AsyncGenerator<string> {
  let decoder: StrictDecoder | AssumedCharsetDecoder | undefined;
  let start: Buffer = Buffer.alloc(0);
  const decoderFor = (): NonNullable<typeof decoder> => {
    const charset = detectCharset(start, declared());
    return assumed && charset === 'utf-8' && !start.toString('utf8', 0, 3).startsWith('\uFEFF')
      ? new AssumedCharsetDecoder(charsetNamed(assumed))
      : new StrictDecoder(charset);
  };
  for await (const chunk of chunks) {
    if (decoder) yield* decoder.decode(chunk);
    else if (!mayGrowIntoSignature((start = Buffer.concat([start, chunk]))))
      yield* (decoder = decoderFor()).decode(start);
  }
  if (!decoder) yield* (decoder = decoderFor()).decode(start);
  yield* decoder.decode();
}
