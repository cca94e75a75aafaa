import { checkUnused, isStream } from './chunks.js';
import { checkStatus } from './errors.js';
import { HeaderMap } from './header-map.js';

export const HTML_TYPE = 'text/html; charset=utf-8';

export type ReplyBody = string | Uint8Array | AsyncIterable<Uint8Array | string> | null;

/** A response before it is sent. Middleware gets one from `next()`, and may change it. */
export class Reply {
  readonly headers = new HeaderMap();
  /** @internal */
  statusText: string | undefined;
  /** @internal The content type, unless a header says otherwise. */
  type: string | undefined;
  /** @internal Headers that give way to any that the handler or a modifier has set. */
  defaults: HeaderMap | undefined;
  /** @internal The size of a streamed body, where it is known. */
  length: number | undefined;
  /** @internal No route matched, so a host with a `next` is given the request back. */
  unmatched = false;
  #status: number;
  #body: ReplyBody;

  /** @internal */
  constructor(status: number, body: ReplyBody, type?: string) {
    this.#status = checkStatus(status);
    this.#body = body;
    this.type = type;
  }

  get status(): number {
    return this.#status;
  }

  set status(status: number) {
    this.#status = checkStatus(status);
    this.statusText = undefined;
    this.unmatched = false;
  }

  get body(): ReplyBody {
    return this.#body;
  }

  set body(body: ReplyBody) {
    if (body !== null && typeof body !== 'string' && !(body instanceof Uint8Array) && !body?.[Symbol.asyncIterator]) {
      throw new TypeError(
        "A reply's body is a string, bytes, an async iterable or null. To send anything else, return it",
      );
    }
    if (isStream(body) && body !== this.#body) checkUnused(body);
    this.#body = body;
    this.length = undefined;
  }
}
