import { pipeline, Readable } from 'node:stream';
import { BadRequest, HTTPError, isHTTPError } from './errors.js';
import type { Exchange } from './exchange.js';
import { overLimit } from './limits.js';
import { quote } from './quote.js';

type SizeLimit = 'body' | 'upload';

/** The body's bytes as they arrive, inflated and held to a limit. Stopping early leaves the connection usable. */
export async function* intake(exchange: Exchange, limit: SizeLimit): AsyncGenerator<Buffer> {
  const coding = codingOf(exchange);
  refuseDeclared(exchange, limit);
  // Compressed bytes are counted too, as a stream can go on for ever while inflating to nothing.
  const sent = counted(arriving(exchange), exchange, limit);
  yield* coding ? counted(inflated(sent, coding), exchange, limit) : sent;
}

/** Equals joining `intake(exchange, 'body')`. The usual body skips the generators, which cost several microseconds. */
export function collect<Result>(exchange: Exchange, use: (bytes: Buffer) => Result): Promise<Result> {
  const declared = Number(exchange.header('content-length'));
  if (!(declared <= exchange.limits.body) || exchange.header('content-encoding') !== undefined) {
    return join(intake(exchange, 'body')).then(use);
  }
  return new Promise((resolve, reject) => {
    const input = exchange.input();
    if (input.destroyed) throw cutShort();
    const chunks: Buffer[] = [];
    let size = 0;
    input.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= declared) chunks.push(chunk);
      else reject(new BadRequest(`The body is longer than its Content-Length, ${declared}`));
    });
    input.on('error', () => reject(cutShort()));
    input.on('end', () => {
      try {
        if (size !== declared) throw cutShort();
        resolve(use(chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks)));
      } catch (failure) {
        reject(failure);
      }
    });
  });
}

async function join(source: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks = [];
  for await (const chunk of source) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function cutShort(): HTTPError {
  return new BadRequest('The body was cut short');
}

function codingOf(exchange: Exchange): string | undefined {
  const coding = exchange.header('content-encoding')?.trim().toLowerCase();
  if (!coding || coding === 'identity') return undefined;
  if (/^(?:(?:x-)?gzip|deflate|br)$/.test(coding)) return coding;
  const headers = { 'accept-encoding': 'gzip, deflate, br' };
  throw new HTTPError(415, `The content coding ${quote(coding)} is not supported: use gzip, deflate or br`, {
    headers,
  });
}

function refuseDeclared(exchange: Exchange, limit: SizeLimit): void {
  if (Number(exchange.header('content-length')) > exchange.limits[limit]) throw overLimit(limit, exchange.limits);
}

async function* arriving(exchange: Exchange): AsyncGenerator<Buffer> {
  const input = exchange.input();
  try {
    yield* input.iterator({ destroyOnReturn: false });
  } catch {
    throw cutShort();
  }
  // HTTP/2 ends a cancelled stream as if it were whole.
  if ('aborted' in input && input.aborted === true) throw cutShort();
}

async function* counted(source: AsyncIterable<Buffer>, exchange: Exchange, limit: SizeLimit): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > exchange.limits[limit]) throw overLimit(limit, exchange.limits);
    yield chunk;
  }
}

async function* inflated(source: AsyncGenerator<Buffer>, coding: string): AsyncGenerator<Buffer> {
  const zlib = await import('node:zlib');
  const first = await source.next();
  if (first.done) return;
  // Some clients send "deflate" without its zlib wrapper (RFC 9110, 8.4.1.2), whose first byte ends in 8.
  const bare = coding === 'deflate' && ((first.value[0] ?? 0) & 15) !== 8;
  const inflater =
    coding === 'br' ? zlib.createBrotliDecompress() : bare ? zlib.createInflateRaw() : zlib.createUnzip();
  inflater.write(first.value);
  try {
    yield* pipeline(Readable.from(source), inflater, () => {});
  } catch (cause) {
    if (isHTTPError(cause)) throw cause;
    throw new BadRequest(`The body is not valid ${coding}: ${cause instanceof Error ? cause.message : cause}`);
  }
}
