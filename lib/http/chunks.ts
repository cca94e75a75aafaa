import { Readable } from 'node:stream';
import { isHtml } from './html.js';

export interface Source {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  stop(): unknown;
}

/** A streamed reply body of any kind, which can be stopped even while it is waiting for its next chunk. */
export class Chunks implements AsyncIterable<Uint8Array> {
  readonly #source: Source;
  #first: { done?: boolean; value?: unknown } | undefined;
  #over = false;

  constructor(stream: AsyncIterable<unknown>) {
    this.#source = sourceOf(stream);
  }

  /** Waits for the first chunk without using it up, so that a source that fails at once can still get an error page. */
  async startsWithText(): Promise<boolean> {
    this.#first = await this.#source.next();
    return typeof this.#first.value === 'string' || isHtml(this.#first.value);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    while (!this.#over) {
      const { done, value } = this.#first ?? (await this.#source.next());
      this.#first = undefined;
      if (done) this.#over = true;
      else yield bytesOf(value) ?? textBytes(value);
    }
  }

  async cancel(): Promise<void> {
    if (this.#over) return;
    this.#over = true;
    try {
      await this.#source.stop();
    } catch {
      // A source that has failed rejects with that failure again, and it has been reported.
    }
  }
}

export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

export function bytesOf(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return value instanceof ArrayBuffer ? new Uint8Array(value) : undefined;
}

function textBytes(value: unknown): Uint8Array {
  if (typeof value === 'string' || isHtml(value)) return Buffer.from(value.toString());
  throw new TypeError(`A streamed reply is made of text or bytes; got a chunk of type ${typeof value}`);
}

/** An iterator's `return` queues behind a pending `next`, so streams are stopped by their own means. */
export function sourceOf(stream: AsyncIterable<unknown>): Source {
  if (stream instanceof ReadableStream) {
    const reader = stream.getReader();
    return { next: () => reader.read(), stop: () => reader.cancel() };
  }
  const iterator = stream[Symbol.asyncIterator]();
  if (!(stream instanceof Readable)) return { next: () => iterator.next(), stop: () => iterator.return?.() };
  stream.on('error', () => {}); // Unheard before the first read, it would end the process. The read reports it.
  return { next: () => iterator.next(), stop: () => stream.destroy() };
}
