import { bytesOf, Chunks, isStream } from '../http/chunks.js';
import { HeaderMap } from '../http/header-map.js';
import { isHtml } from '../http/html.js';
import { JSON_TYPE, stringifyJson } from '../http/json.js';
import { HTML_TYPE, Reply } from '../http/reply.js';
import type { Exchange } from './exchange.js';

export const BYTES_TYPE = 'application/octet-stream';

/** Registered globally, so that content made by a second installed copy of the package is recognised. */
const BRAND = Symbol.for('dewberry.Content');

/** Something to return from a handler that becomes a response once the request is known, such as `json(value)`. */
export class Content {
  /** Keeps other objects from fitting this type, whose members are all internal. */
  declare private readonly isContent: true;
  /** @internal `status` is what the handler, a modifier or an error has asked for. */
  readonly reply: (exchange: Exchange, status: number | undefined) => Reply | Promise<Reply>;

  /** @internal */
  constructor(reply: Content['reply']) {
    this.reply = reply;
  }
}

Object.defineProperty(Content.prototype, BRAND, { value: true });

/**
 * Sends a value as JSON, even a string or `null`.
 * @example get('^name$', () => json('Ann'));
 */
export function json(value: unknown): Content {
  return new Content((_, status) => new Reply(status ?? 200, stringifyJson(value), JSON_TYPE));
}

/** Whether a value is data, as opposed to something that already says how it is to be sent. */
export function isData(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || isPlain(value)) return true;
  const sendable = isHtml(value) || BRAND in value || value instanceof Reply || value instanceof Error;
  return !(sendable || isResponse(value) || value instanceof Blob || isStream(value) || bytesOf(value));
}

/** Whether a value can only be meant as a response. Text, data and streams may be meant as something else. */
export function isAnswer(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return isError(value) || isHtml(value) || BRAND in value || value instanceof Reply || isResponse(value);
}

/** Turns whatever a handler returned into a Reply. `knownType` is the content type that it has set, if any. */
export function toReply(
  exchange: Exchange,
  value: unknown,
  status: number | undefined,
  knownType?: () => string | null | undefined,
): Reply | Promise<Reply> {
  if (typeof value === 'string') return new Reply(status ?? 200, value, HTML_TYPE);
  if (value === undefined || value === null) return new Reply(status ?? 204, null);
  if (isData(value)) return new Reply(status ?? 200, stringifyJson(value), JSON_TYPE);
  if (isHtml(value)) return new Reply(status ?? 200, value.toString(), HTML_TYPE);
  if (isContent(value)) return value.reply(exchange, status);
  if (value instanceof Error) throw value;
  if (value instanceof Reply) return copyOf(value);
  if (isResponse(value)) return fromResponse(exchange, value, status);
  if (value instanceof Blob) {
    const reply = new Reply(status ?? 200, streamed(exchange, value.stream()), value.type || BYTES_TYPE);
    reply.length = value.size;
    return reply;
  }
  if (!isStream(value)) return new Reply(status ?? 200, bytesOf(value) ?? null, BYTES_TYPE);
  const chunks = streamed(exchange, value);
  // An event stream may have nothing to say for hours, and its client is waiting for the headers.
  if (knownType?.()?.startsWith('text/event-stream')) return new Reply(status ?? 200, chunks);
  return chunks.startsWithText().then((text) => new Reply(status ?? 200, chunks, text ? HTML_TYPE : BYTES_TYPE));
}

/** Ties a stream's life to the request's: it is stopped if the client leaves, or if it is never sent. */
export function streamed(request: Pick<Exchange, 'onFinish'>, stream: AsyncIterable<unknown>): Chunks {
  if (stream instanceof Chunks) return stream;
  const chunks = new Chunks(stream);
  request.onFinish(() => void chunks.cancel());
  return chunks;
}

/** The tag fits an error from another realm, such as one of Node's own under Jest. */
function isError(value: object): boolean {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return (prototype === Object.prototype || prototype === null || prototype === Array.prototype) && !isStream(value);
}

function isContent(value: unknown): value is Content {
  return typeof value === 'object' && value !== null && BRAND in value;
}

/** The tag also fits other Fetch implementations, and spares loading Node's for a value that is no Response. */
function isResponse(value: unknown): value is Response {
  return Object.prototype.toString.call(value) === '[object Response]';
}

/**
 * A Reply kept from another request, as a cache would, must not gather this one's headers. Nor may it bring that
 * request's cookies, which middleware further out may have added after it was kept.
 */
function copyOf(kept: Reply): Reply {
  const reply = new Reply(kept.status, kept.body);
  reply.statusText = kept.statusText;
  reply.headers.fill(kept.headers, /^(?:set-cookie|x-request-id)$/);
  return reply;
}

function fromResponse(exchange: Exchange, response: Response, status: number | undefined): Reply {
  if (response.bodyUsed)
    throw new TypeError('The body of the returned Response has been read already: return a new one each time');
  const own = response.status !== 200 || status === undefined;
  const reply = new Reply(own ? response.status : status, response.body && streamed(exchange, response.body));
  if (own) reply.statusText = response.statusText || undefined;
  // What fetch() gives is already inflated, and its connection is not this one.
  const stale = response.url ? /^(?:content-encoding|connection|keep-alive)$/ : undefined;
  reply.headers.fill(new HeaderMap(response.headers), stale);
  return reply;
}
