import type { Reply } from '../http/reply.js';
import { streamed } from '../request/content.js';
import type { Exchange } from '../request/exchange.js';

export type Payload = string | Uint8Array | AsyncIterable<Uint8Array> | null;

/**
 * Gives the reply its true Content-Length, whatever the handler set (RFC 9110, 8.6), and returns what is to be sent.
 * A string comes back only if it is ASCII. A stream that is not sent is stopped when the request finishes.
 */
export function frame(exchange: Exchange, reply: Reply): Payload {
  const { status, body, headers } = reply;
  headers.remove('content-length');
  headers.remove('transfer-encoding');

  let payload: Payload = null;
  let length: number | undefined = 0;
  if (typeof body === 'string') {
    length = Buffer.byteLength(body);
    payload = length === body.length ? body : Buffer.from(body);
  } else if (body instanceof Uint8Array) {
    length = body.length;
    payload = body;
  } else if (body !== null) {
    length = reply.length;
    payload = exactly(streamed(exchange, body), length);
  }

  if (status === 204 || status === 304) return null;
  if (length !== undefined || status === 205) headers.add('content-length', status === 205 ? '0' : `${length}`);
  return status === 205 || exchange.method === 'HEAD' ? null : payload;
}

/** A file that changes while it is sent must not pass for whole, nor spill into the next response. */
async function* exactly(chunks: AsyncIterable<Uint8Array>, length: number | undefined): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (length !== undefined && size > length) break;
    if (chunk.length > 0) yield chunk;
  }
  if (length !== undefined && size !== length)
    throw new Error(`The body was to be ${length} bytes, and it gave ${size}`);
}
