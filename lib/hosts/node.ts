import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Readable } from 'node:stream';
import { HeaderMap } from '../http/header-map.js';
import { originForm } from '../http/path.js';
import type { Reply } from '../http/reply.js';
import type { Client } from '../request/client.js';
import { Exchange } from '../request/exchange.js';
import { frame, type Payload } from './framing.js';
import { parsedBody } from './parsed-body.js';

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** What Express and Connect add. */
type HostRequest = IncomingMessage & { originalUrl?: string; baseUrl?: string; stream?: { endAfterHeaders: boolean } };

/** Large bodies go out in pieces, so that the count of bytes sent is true when the client leaves midway. */
const SLICE = 65_536;
/** How long an unread body may go on arriving after the reply. */
const LINGER_MS = 30_000;

export class NodeExchange extends Exchange {
  readonly req: HostRequest;
  readonly res: ServerResponse;
  /** Bytes are counted below Connect middleware, which may compress them, and not here. */
  countedBelow = false;
  readonly #next: (() => void) | undefined;
  readonly #hasBody: boolean;
  #direct: Client | undefined;
  #parsed: ReturnType<typeof parsedBody> | undefined;
  #reading = false;

  constructor(req: NodeRequest, res: NodeResponse, next: (() => void) | undefined) {
    super(req.method ?? 'GET', originForm(req.url ?? '/'));
    // HTTP/2's compatibility API mirrors these; where it differs, the code below says so.
    this.req = req as HostRequest;
    this.res = res as ServerResponse;
    this.#next = next;
    const { 'content-length': length, 'transfer-encoding': coding } = req.headers;
    this.#hasBody =
      length === undefined ? coding !== undefined || this.req.stream?.endAfterHeaders === false : length !== '0';
  }

  header(name: string): string | undefined {
    const value = this.req.headers[name];
    return typeof value === 'object' ? value.join(', ') : value;
  }

  headers(): HeaderMap {
    const headers = HeaderMap.received(this.req.headers);
    if (this.req.httpVersionMajor >= 2 && !headers.has('host')) headers.list.unshift('host', this.direct().host);
    return headers;
  }

  protocol(): string {
    return `HTTP/${this.req.httpVersion}`;
  }

  fullTarget(): string {
    return originForm(this.req.originalUrl ?? this.req.url ?? '/');
  }

  direct(): Client {
    if (this.#direct) return this.#direct;
    const { socket, baseUrl, originalUrl } = this.req;
    const ip = socket?.remoteAddress ?? '';
    this.#direct = {
      ip: ip.startsWith('::ffff:') && ip.includes('.') ? ip.slice(7) : ip,
      scheme: socket && 'encrypted' in socket && socket.encrypted ? 'https' : 'http',
      host: this.header(':authority') ?? this.header('host') ?? `localhost:${socket?.localPort ?? 80}`,
      prefix: baseUrl ?? (originalUrl === undefined ? '' : strippedPrefix(this.fullTarget(), this.rawPath)),
    };
    return this.#direct;
  }

  hasBody(): boolean {
    return this.#hasBody;
  }

  hostBody(): ReturnType<typeof parsedBody> | undefined {
    if (this.#reading || !this.req.readableEnded) return undefined;
    this.#parsed ??= parsedBody(this.req);
    return this.#parsed;
  }

  input(): Readable {
    this.#reading = true;
    return this.req;
  }

  protected watch(): void {
    const { req, res } = this;
    const { socket } = req;
    const closed = (): void => {
      const whole = res.writableEnded && (req.httpVersionMajor === 2 ? !req.aborted : res.writableFinished);
      this.finish(res.headersSent ? res.statusCode : 499, !whole);
    };
    if (res.destroyed || !socket || socket.destroyed) {
      closed();
      return;
    }
    res.on('close', closed);
    // A pipelined response that is still waiting for its turn is not told when the connection goes.
    if (res.socket !== null || res.writableFinished) return;
    socket.setMaxListeners(0).on('close', closed);
    res.on('close', () => socket.off('close', closed));
  }

  protected write(reply: Reply): void {
    if (reply.unmatched && this.#next) {
      this.#next();
      return;
    }
    const { req, res } = this;
    try {
      const payload = frame(this, reply);
      if (res.headersSent || res.destroyed || this.outcome) return;
      const untouched = this.#writeHead(reply);
      if (payload !== null && !(isBuffered(payload) && payload.length <= SLICE)) {
        void this.#pump(isBuffered(payload) ? [Buffer.from(payload)] : payload);
        return;
      }
      if (!this.countedBelow) this.sent = payload?.length ?? 0;
      if (this.#hasBody && !req.complete) this.#linger(payload ?? '', true);
      else if (untouched) endAtOnce(res, payload ?? '');
      else res.end(payload ?? '', 'latin1');
    } catch (failure) {
      this.#cut('its reply could not be written', failure);
    }
  }

  get fallsThrough(): boolean {
    return this.#next !== undefined;
  }

  /** Tells whether the response is Node's own, with nothing set or patched by a host or by middleware. */
  #writeHead({ status, statusText, headers }: Reply): boolean {
    const { res } = this;
    const http2 = this.req.httpVersionMajor === 2;
    if (statusText !== undefined && !http2) res.statusMessage = statusText;
    if (!http2 && !this.countedBelow && this.#next === undefined && res.getHeaderNames().length === 0) {
      res.writeHead(status, headers.list);
      return true;
    }
    // The host may have set headers of its own, or patched writeHead, so each is set by name.
    const { 'set-cookie': cookies, vary } = res.getHeaders();
    const all = new HeaderMap({ 'set-cookie': cookies, vary });
    all.fill(headers, http2 ? /^(?:connection|keep-alive|proxy-connection|upgrade)$/ : undefined);
    if (res.hasHeader('content-length')) res.removeHeader('content-length');
    for (const [name, value] of all) res.setHeader(name, name === 'set-cookie' ? all.getSetCookie() : value);
    // HTTP/2 has no statuses above 599.
    res.writeHead(http2 && status > 599 ? 500 : status);
    return false;
  }

  async #pump(chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<void> {
    const { res } = this;
    let wake = (): void => {};
    res.on('drain', () => wake());
    this.onFinish(() => wake());
    try {
      if (this.reply?.headers.get('content-type')?.startsWith('text/event-stream')) res.flushHeaders?.();
      for await (const chunk of chunks) {
        for (let at = 0; at < chunk.length && !this.outcome; at += SLICE) {
          const slice = chunk.subarray(at, at + SLICE);
          if (!this.countedBelow) this.sent += slice.length;
          if (!res.write(slice)) await new Promise<void>((resolve) => (wake = resolve));
        }
        if (this.outcome) return;
      }
      if (this.outcome) return;
      if (!this.req.complete && this.hasBody()) this.#linger('', false);
      else res.end();
    } catch (failure) {
      if (!this.outcome) this.#cut('its streamed reply failed', failure);
    }
  }

  /**
   * Ends a reply that is ahead of its request. Closing a socket with unread bytes resets it, and the client would lose
   * the reply (RFC 9112, 9.6), so the rest of the body is thrown away as it comes, for a while.
   */
  #linger(last: string | Uint8Array, selfDelimiting: boolean): void {
    const { req, res } = this;
    const { socket } = req;
    if (socket.destroyed) return;
    const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    const stop = (): void => {
      clearTimeout(timer);
      if (req.httpVersionMajor < 2) socket.off('close', stop);
      if (!res.writableEnded) res.end();
    };
    if (req.httpVersionMajor < 2) socket.on('close', stop);
    req
      .on('data', () => {})
      .on('end', stop)
      .on('close', stop)
      .resume();
    if (res.shouldKeepAlive !== false || !selfDelimiting) res.end(last, 'latin1');
    else {
      res.flushHeaders();
      res.write(last, 'latin1');
    }
  }

  /** Drops the connection, so that the client cannot take part of a reply for the whole. */
  #cut(what: string, failure: unknown): void {
    this.scope.report(what, failure);
    this.res.destroy(this.req.httpVersionMajor === 2 ? new Error(what) : undefined);
  }
}

/**
 * Equals `res.end(payload)`, which queues an empty chunk behind the body and so takes Node's gathering write. One plain
 * write was 12% faster on a small page. Node sends the head in the body's encoding, and Latin-1 is right for both.
 */
function endAtOnce(res: ServerResponse, payload: string | Uint8Array): void {
  const { socket } = res;
  if (payload.length > 0) {
    socket?.cork();
    res.write(payload, 'latin1');
    socket?.uncork();
  }
  res.end();
}

function isBuffered(payload: Payload): payload is string | Uint8Array {
  return typeof payload === 'string' || payload instanceof Uint8Array;
}

/** Connect tells the mount prefix only by what it has taken off the front of the URL. */
function strippedPrefix(fullTarget: string, path: string): string {
  const full = fullTarget.replace(/\?.*/s, '');
  if (full.endsWith(path)) return full.slice(0, full.length - path.length);
  return path === '/' ? full : '';
}
