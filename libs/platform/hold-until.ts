import type { ServerResponse } from 'node:http';
import type { BodySink, Outgoing } from './response-tap.js';

/**
 * Holds a response back until `ready` settles; the head can be changed until then. If it gives a
 * sink, the body goes there instead of to the client. A rejection breaks the connection.
 */
export function holdUntil(
  response: ServerResponse,
  outgoing: Outgoing,
  ready: Promise<BodySink | void>,
): BodySink {
  let target: BodySink | undefined;
  let writerWaits = false;
  const held: ((sink: BodySink) => unknown)[] = [];
  const pass = (action: (sink: BodySink) => unknown): void => {
    if (target) action(target);
    else held.push(action);
  };
  ready
    .then((sink) => {
      target = sink ?? outgoing;
      for (const action of held.splice(0)) action(target);
      if (writerWaits) outgoing.emitDrain();
    })
    .catch((error: Error) => response.destroy(error));
  return {
    write(chunk, done) {
      if (target) return target.write(chunk, done);
      pass((sink) => sink.write(chunk, done));
      writerWaits = true;
      return false;
    },
    end: (chunk) => pass((sink) => sink.end(chunk)),
    flushHeaders: () => pass((sink) => sink.flushHeaders?.()),
  };
}
