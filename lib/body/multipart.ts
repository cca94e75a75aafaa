import { File } from 'node:buffer';
import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { decode, sniff } from '../http/charset.js';
import { BadRequest } from '../http/errors.js';
import { overLimit } from '../http/limits.js';
import { quote } from '../http/quote.js';
import { intake } from './intake.js';
import { addField, emptyParams, type Params } from './params.js';
import type { BodySource } from './source.js';
import { UploadStore } from './upload-store.js';

type PartHeaders = Record<string, string[] | undefined>;

/** Reads a multipart/form-data body. This module is loaded on the first upload. */
export async function parseMultipart(source: BodySource): Promise<Params> {
  const { limits } = source;
  const fields = emptyParams();
  const store = new UploadStore();
  const parser = parserFor(source);
  const streams = new Set<Readable>();
  // Parts are taken one after another, which keeps their order and holds at most one file open.
  let queue: Promise<void> = Promise.resolve();
  let textSize = 0;

  source.cleanUp(async () => {
    await queue.catch(() => {});
    await store.remove();
  });

  const readText = async (name: string, stream: Readable, type: string | undefined): Promise<string> => {
    const chunks: Buffer[] = [];
    for await (const chunk of stream) {
      textSize += chunk.length;
      if (textSize > limits.body) throw overLimit('body', limits);
      chunks.push(chunk);
    }
    const [encoding, bytes] = sniff(Buffer.concat(chunks), type);
    return decode(bytes, encoding, `The field ${quote(name)}`);
  };

  const done = new Promise<void>((resolve, reject) => {
    // Set while a part has begun and busboy has not handed it over, as it silently drops one that it cannot name.
    let unclaimed: PartHeaders | undefined;
    const checkClaimed = (): void => unclaimed && reject(malformed('a part has no valid Content-Disposition'));
    onPartHeaders(parser, (headers) => {
      checkClaimed();
      unclaimed = headers;
    });
    parser.on('file', (escapedName, stream, filename: string | undefined, _, type) => {
      const name = unquote(escapedName);
      const fullType = unclaimed?.['content-type']?.[0];
      unclaimed = undefined;
      textSize += Buffer.byteLength(name) + Buffer.byteLength(filename ?? '');
      if (textSize > limits.body) reject(overLimit('body', limits));
      streams.add(stream);
      stream.on('error', (cause) => stream.destroyed || reject(malformed(cause)));
      queue = queue.then(async () => {
        const isText = filename === undefined && type !== 'application/octet-stream';
        const value = isText
          ? await readText(name, stream, fullType)
          : (new File(await store.keep(stream), unquote(filename), { type }) as globalThis.File);
        streams.delete(stream);
        // A file input that was left empty arrives as a part with no file name and no bytes.
        if (typeof value === 'string' || value.name || value.size > 0) addField(fields, name, value, limits);
      });
      queue.catch(reject);
    });
    parser.on('partsLimit', () => reject(overLimit('fields', limits)));
    parser.on('error', (cause) => reject(malformed(cause)));
    parser.on('finish', () => {
      checkClaimed();
      resolve(queue);
    });
    feed(source, parser).catch(reject);
  });

  try {
    await done;
    return fields;
  } catch (failure) {
    parser.destroy();
    for (const stream of streams) stream.destroy();
    throw failure;
  }
}

function parserFor(source: BodySource): BusboyInstance {
  try {
    const headers = {
      'content-type': (source.header('content-type') ?? '').replace(/^[^;]*/, 'multipart/form-data'),
    };
    // Fields are taken as bytes too: busboy's decoding replaces what it cannot read, and knows few charsets.
    return new Busboy({ headers, isPartAFile: () => true, limits: { parts: source.limits.fields } });
  } catch (cause) {
    throw malformed(cause);
  }
}

/** Busboy offers no way to a part's headers but its inner parser. Should that move, fields are read as UTF-8. */
function onPartHeaders(parser: BusboyInstance, listener: (headers: PartHeaders) => void): void {
  const inner: EventEmitter | undefined = Reflect.get(parser, '_parser')?.parser;
  inner?.on('part', (part: EventEmitter) => part.prependListener('header', listener));
}

async function feed(source: BodySource, parser: BusboyInstance): Promise<void> {
  let wake = (): void => {};
  parser.on('drain', () => wake()).on('close', () => wake());
  for await (const chunk of intake(source, 'upload')) {
    if (parser.destroyed) return;
    try {
      if (!parser.write(chunk)) await new Promise<void>((resolve) => (wake = resolve));
    } catch (cause) {
      throw malformed(cause);
    }
  }
  parser.end();
}

function malformed(cause: unknown): BadRequest {
  return new BadRequest(`The multipart body is malformed: ${cause instanceof Error ? cause.message : cause}`);
}

/** Browsers escape these three in names (HTML, "multipart/form-data encoding algorithm"). */
function unquote(name = ''): string {
  return name.replace(/%(?:22|0D|0A)/g, decodeURIComponent);
}
