import { Readable } from 'node:stream';
import { type Limits, overLimit } from '../http/limits.js';
import type { BodySource, HostBody } from './source.js';

/** Lets a body that was read already arrive once more, so that it meets the same parsers and limits as any other. */
export function replay(source: BodySource, held: HostBody, limit: 'body' | 'upload'): BodySource {
  const declared = Number(source.header('content-length'));
  // What counts is the size that was sent. Writing a body out again can make it longer.
  const isMeasured = held.differs !== undefined && declared >= 0 && source.header('content-encoding') === undefined;
  const limits: Limits = isMeasured
    ? Object.assign(Object.create(source.limits), { [limit]: Number.POSITIVE_INFINITY })
    : source.limits;
  return {
    limits,
    header(name) {
      if (name === 'content-length' || (name === 'content-encoding' && !held.coded)) return undefined;
      return (name === 'content-type' && held.type) || source.header(name);
    },
    hasBody: () => true,
    hostBody: () => undefined,
    input() {
      if (declared > source.limits[limit]) throw overLimit(limit, source.limits);
      return Readable.from(held.chunks(), { objectMode: false });
    },
    cleanUp: (task) => source.cleanUp(task),
  };
}
