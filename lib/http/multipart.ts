import { File } from 'node:buffer';
import { openAsBlob } from 'node:fs';
import { type FileHandle, mkdtemp, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { BadRequest } from './errors.js';
import type { Exchange } from './exchange.js';
import { intake } from './intake.js';
import { overLimit } from './limits.js';
import { addField, emptyParams, type Params } from './params.js';

const FILE_IN_MEMORY = 2 ** 20;
/** Past this much in one request, small files wait on disk too. */
const REQUEST_IN_MEMORY = 4 * 2 ** 20;

/** Reads a multipart/form-data body. This module is loaded on the first upload. */
export async function parseMultipart(exchange: Exchange): Promise<Params> {
  const { limits } = exchange;
  const fields = emptyParams();
  const store = new Store();
  const parser = parserFor(exchange);
  const streams = new Set<Readable>();
  // Parts are taken one after another, which keeps their order and holds at most one file open.
  let queue: Promise<void> = Promise.resolve();
  let textSize = 0;

  exchange.cleanUp(async () => {
    await queue.catch(() => {});
    await store.remove();
  });

  const done = new Promise<void>((resolve, reject) => {
    const enqueue = (task: () => void | Promise<void>): void => {
      queue = queue.then(task);
      queue.catch(reject);
    };
    parser.on('field', (name, value, _, truncated) => {
      textSize += Buffer.byteLength(value) + Buffer.byteLength(name ?? '');
      if (truncated || textSize > limits.body) reject(overLimit('body', limits));
      else enqueue(() => addField(fields, unquote(name), value, limits));
    });
    parser.on('file', (name, stream, filename, _, type) => {
      streams.add(stream);
      stream.on('error', (cause) => reject(malformed(cause)));
      enqueue(async () => {
        const parts = await store.keep(stream);
        const file = new File(parts, unquote(filename), { type });
        streams.delete(stream);
        // A file input that was left empty arrives as a part with no file name and no bytes.
        if (file.name || file.size > 0) addField(fields, unquote(name), file as globalThis.File, limits);
      });
    });
    parser.on('partsLimit', () => reject(overLimit('fields', limits)));
    parser.on('error', (cause) => reject(malformed(cause)));
    parser.on('finish', () => resolve(queue));
    feed(exchange, parser).catch(reject);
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

function parserFor(exchange: Exchange): BusboyInstance {
  const { body, fields } = exchange.limits;
  try {
    const headers = {
      'content-type': (exchange.header('content-type') ?? '').replace(/^[^;]*/, 'multipart/form-data'),
    };
    return new Busboy({ headers, limits: { fieldSize: body, parts: fields } });
  } catch (cause) {
    throw malformed(cause);
  }
}

async function feed(exchange: Exchange, parser: BusboyInstance): Promise<void> {
  let wake = (): void => {};
  parser.on('drain', () => wake()).on('close', () => wake());
  for await (const chunk of intake(exchange, 'upload')) {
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

/** Where one request's uploads wait: in memory while small, and otherwise in a private temporary folder. */
class Store {
  #folder: string | undefined;
  #files = 0;
  #held = 0;

  async keep(stream: Readable): Promise<(Buffer | Blob)[]> {
    const chunks: Buffer[] = [];
    let size = 0;
    let path = '';
    let handle: FileHandle | undefined;
    try {
      for await (const chunk of stream) {
        chunks.push(chunk);
        size += chunk.length;
        if (!handle && size <= FILE_IN_MEMORY && this.#held + size <= REQUEST_IN_MEMORY) continue;
        if (!handle) {
          this.#folder ??= await mkdtemp(join(tmpdir(), 'dewberry-upload-'));
          path = join(this.#folder, String(this.#files++));
          handle = await open(path, 'ax');
        }
        for (const part of chunks.splice(0)) await handle.appendFile(part);
      }
    } finally {
      await handle?.close();
    }
    if (handle) return [await openAsBlob(path)];
    this.#held += size;
    return chunks;
  }

  async remove(): Promise<void> {
    if (this.#folder) await rm(this.#folder, { recursive: true, force: true });
  }
}
