import { STATUS_CODES } from 'node:http';
import { Readable } from 'node:stream';
import { HeaderMap } from '../http/header-map.js';
import type { Reply } from '../http/reply.js';
import { type Client, plainAddress } from '../request/client.js';
import { Exchange } from '../request/exchange.js';
import { frame, isEventStream } from './framing.js';

/** What a Fetch request does not say about itself. */
export interface FetchContext {
  /** The client's address. */
  ip?: string;
  /** The part of the URL's path that the app is mounted under, such as `/shop`. */
  prefix?: string;
}

/** What Bun and Deno pass after the request. */
interface Runtime {
  requestIP?(request: Request): { address: string } | null;
  timeout?(request: Request, seconds: number): void;
  remoteAddr?: { hostname?: string };
}

export class FetchExchange extends Exchange {
  readonly #request: Request;
  readonly #method: string;
  readonly #target: string;
  readonly #direct: Client;
  readonly #runtime: Runtime | undefined;
  readonly #resolve: (response: Response) => void;
  #input: Readable | undefined;
  #status = 499;

  constructor(request: Request, context: (FetchContext & Runtime) | undefined, resolve: (response: Response) => void) {
    const { protocol, host, pathname, search } = new URL(request.url);
    // Hosts pass their own objects as the second argument, so nothing in it is taken on trust.
    const given = typeof context?.prefix === 'string' ? context.prefix.replace(/\/$/, '') : '';
    const prefix = `${pathname}/`.startsWith(`${given}/`) ? given : '';
    super(request.method.toUpperCase(), pathname.slice(prefix.length) + search);
    this.#request = request;
    this.#method = this.method;
    this.#target = pathname + search;
    this.#direct = {
      ip: typeof context?.ip === 'string' ? context.ip : '',
      scheme: protocol.slice(0, -1),
      host,
      prefix,
    };
    this.#runtime = context;
    this.#resolve = resolve;
  }

  get native(): Request {
    return this.#request;
  }

  get wireMethod(): string {
    return this.#method;
  }

  header(name: string): string | undefined {
    return this.#request.headers.get(name) ?? undefined;
  }

  headers(): HeaderMap {
    return new HeaderMap(this.#request.headers);
  }

  get fallsThrough(): boolean {
    return false;
  }

  protocol(): string {
    return 'HTTP/1.1';
  }

  fullTarget(): string {
    return this.#target;
  }

  direct(): Client {
    this.#direct.ip ||= this.#peer();
    return this.#direct;
  }

  hasBody(): boolean {
    return (
      this.#method !== 'GET' &&
      this.#method !== 'HEAD' &&
      this.header('content-length') !== '0' &&
      this.#request.body !== null
    );
  }

  hostBody(): undefined {
    if (this.#input || !(this.#request.bodyUsed || this.#request.body?.locked)) return undefined;
    throw new Error(
      'The host has read the request body already: give app.fetch a clone, or mount the app ahead of its parser',
    );
  }

  input(): Readable {
    this.#input ??= Readable.from(this.#request.body?.values({ preventCancel: true }) ?? [], { objectMode: false });
    return this.#input;
  }

  protected watch(): void {
    const { signal } = this.#request;
    const aborted = (): void => this.finish(this.#status, true);
    if (signal.aborted) aborted();
    signal.addEventListener('abort', aborted);
    this.onFinish(() => signal.removeEventListener('abort', aborted));
  }

  protected write(reply: Reply): void {
    const payload = frame(this, reply);
    const { status, headers } = reply;
    const buffered =
      typeof payload === 'string' ? Buffer.from(payload) : payload instanceof Uint8Array ? payload : null;
    const stream =
      payload === null || typeof payload === 'string' || payload instanceof Uint8Array ? null : this.#stream(payload);
    const statusText = reply.statusText ?? STATUS_CODES[status] ?? '';
    // Response refuses a status above 599. A host that reads the property gets the real one, and any other a 500.
    const response = new Response(buffered ?? stream, {
      status: status > 599 ? 500 : status,
      statusText,
      headers: [...headers],
    });
    if (status > 599) Object.defineProperty(response, 'status', { value: status });
    this.#status = status;
    this.#resolve(response);
    if (stream) {
      // Bun resets a connection that is quiet for 10 s.
      if (isEventStream(reply) && typeof this.#runtime?.timeout === 'function') this.#runtime.timeout(this.#request, 0);
      return;
    }
    this.sent = buffered?.length ?? 0;
    this.finish(status, false);
  }

  #peer(): string {
    const runtime = this.#runtime;
    if (this.outcome) return ''; // Deno throws once the request is over.
    const ip =
      typeof runtime?.requestIP === 'function'
        ? runtime.requestIP(this.#request)?.address
        : runtime?.remoteAddr?.hostname;
    return typeof ip === 'string' ? plainAddress(ip) : '';
  }

  #stream(chunks: AsyncIterable<Uint8Array>): ReadableStream<Uint8Array> {
    const iterator = chunks[Symbol.asyncIterator]();
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      try {
        const { done, value } = await iterator.next();
        if (this.outcome) throw new DOMException('The client went away', 'AbortError');
        if (done) {
          controller.close();
          return this.finish(this.#status, false);
        }
        this.sent += value.length;
        controller.enqueue(value);
      } catch (failure) {
        if (!this.outcome) this.scope.report('its streamed reply failed', failure);
        controller.error(failure);
        this.finish(this.#status, true);
      }
    };
    return new ReadableStream({ pull, cancel: () => this.finish(this.#status, true) }, { highWaterMark: 0 });
  }
}
