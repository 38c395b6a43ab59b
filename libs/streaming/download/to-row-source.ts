import type { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { isObservable } from 'rxjs';
import { isPromise } from '../../common/index.js';
import { ObservableSource } from './observable.source.js';
import type { RowSource } from './row-source.js';

type Candidate = Partial<AsyncIterable<unknown> & Iterable<unknown>> &
  Partial<Pick<ReadableStream, 'getReader'>> &
  Partial<Pick<Readable, 'pipe'>>;

export function toRowSource(result: unknown, where: string): RowSource {
  if (isObservable(result)) return new ObservableSource(result);
  const rows = (typeof result === 'object' ? result : undefined) as Candidate | null | undefined;
  const stream = typeof rows?.pipe === 'function' ? (rows as Partial<Readable>) : undefined;
  // An 'error' that nothing listens for ends the process. Reading still reports it.
  stream?.on?.('error', () => undefined);
  if (stream?.readableObjectMode === false || ArrayBuffer.isView(rows)) {
    stream?.destroy?.();
    throw new TypeError(`${where} returned bytes, not rows. Send bytes with a StreamableFile.`);
  }
  if (rows?.getReader) return fromReader(rows.getReader());
  const iterator = rows?.[Symbol.asyncIterator]?.() ?? rows?.[Symbol.iterator]?.();
  if (!rows || !iterator) {
    const kind = rows ? inspect(rows, { depth: -1 }) : result === null ? 'null' : typeof result;
    throw new TypeError(
      `${where} must return an iterable, an async iterable, a Readable or an Observable, ` +
        `but it returned ${kind}`,
    );
  }
  return {
    next: rows[Symbol.asyncIterator] ? () => iterator.next() : () => settled(iterator.next()),
    close: async () => {
      // A stream's iterator would first wait for the read in progress, which may never end.
      stream?.destroy?.();
      await iterator.return?.();
    },
  };
}

/** As `for await` does, for an array of promises. */
function settled(step: ReturnType<RowSource['next']>): ReturnType<RowSource['next']> {
  const { value } = step as IteratorYieldResult<unknown>;
  return isPromise(value) ? value.then((row) => ({ value: row })) : step;
}

function fromReader(reader: ReadableStreamDefaultReader<unknown>): RowSource {
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    // Cancelling a failed stream rejects with the error that reading has reported.
    close: () => reader.cancel().catch(() => undefined),
  };
}
