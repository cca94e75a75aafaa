import { BusError } from './errors.js';
import { BACKLOG } from './limits.js';

/** A published value, which its subscribers share. */
export interface Item {
  size: number;
  /** A string as it is, and any other value as JSON. */
  text: string;
  read(): unknown;
}

interface Reader<Value> {
  resolve(result: IteratorResult<Value, undefined>): void;
  reject(failure: unknown): void;
}

const DONE = { done: true, value: undefined } as const;

/** No generator, as that would begin only at its first read, and could not be ended while it waits. */
export class Subscription<Value> implements AsyncIterableIterator<Value> {
  readonly #name: string;
  readonly #readers: Reader<Value>[] = [];
  #items: Item[] = [];
  #size = 0;
  #leave: (() => void) | undefined;
  #failure: BusError | undefined;
  #tap: ((text: string) => void) | undefined;

  constructor(name: string, leave: () => void) {
    this.#name = name;
    this.#leave = leave;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Value, undefined>> {
    const item = this.#items.shift();
    if (item) {
      this.#size -= item.size;
      return Promise.resolve(resultOf(item));
    }
    if (this.#leave) return new Promise((resolve, reject) => this.#readers.push({ resolve, reject }));
    const failure = this.#failure;
    this.#failure = undefined;
    return failure ? Promise.reject(failure) : Promise.resolve(DONE);
  }

  async return(): Promise<IteratorResult<Value, undefined>> {
    this.end();
    return DONE;
  }

  /** For a socket's relay. A promise and a copy of the value for each subscriber took a third of a broadcast's time. */
  [Symbol.for('dewberry.tap')](tap: (text: string) => void): void {
    if (this.#readers.length > 0) return;
    this.#tap = tap;
    for (const { text } of this.#items.splice(0)) tap(text);
  }

  push(item: Item): void {
    if (this.#tap) {
      this.#tap(item.text);
      return;
    }
    const reader = this.#readers.shift();
    if (reader) reader.resolve(resultOf(item));
    else this.#keep(item);
  }

  #keep(item: Item): void {
    this.#items.push(item);
    this.#size += item.size;
    if (this.#items.length <= BACKLOG.values && this.#size <= BACKLOG.size) return;
    const bound = this.#size > BACKLOG.size ? `${BACKLOG.size / 2 ** 20} MiB` : `${BACKLOG.values} values`;
    const what = `A subscriber of ${JSON.stringify(this.#name)} fell more than ${bound} behind`;
    this.end(new BusError('ENOBUFS', `${what}: read faster, or end a subscription that is no longer read`));
  }

  /** Drops what is unread. A failure goes to one read, now or next. */
  end(failure?: BusError): void {
    this.#leave?.();
    this.#leave = undefined;
    this.#items = [];
    this.#failure = this.#readers.length > 0 ? undefined : failure;
    if (failure) this.#readers.shift()?.reject(failure);
    for (const reader of this.#readers.splice(0)) reader.resolve(DONE);
  }
}

/** Each subscriber gets its own copy of an object. Text that is not JSON, from another program at the broker, is no item. */
export function itemOf(json: string): Item | undefined {
  try {
    const value: unknown = JSON.parse(json);
    const text = typeof value === 'string' ? value : json;
    return { size: json.length, text, read: typeof value === 'object' ? () => JSON.parse(json) : () => value };
  } catch {
    return undefined;
  }
}

function resultOf<Value>(item: Item): IteratorResult<Value, undefined> {
  return { done: false, value: item.read() as Value }; // The channel's maker vouches for the type.
}
