import { printable } from '../app/log.js';
import type { Middleware } from '../app/registry.js';
import { maskedUrl } from '../http/secrets.js';
import type { Exchange } from '../request/exchange.js';
import type { Finish } from '../request/request.js';
import { LogFile, type Output, painted } from './output.js';

export interface AccessLogOptions {
  /** A stream, or the path of a file. The default is stdout. */
  to?: string | Output;
  /** Apache's combined format, JSON lines, or a short line for people. The default is `combined`. */
  format?: 'combined' | 'json' | 'dev';
}

type Format = (exchange: Exchange, outcome: Finish, output: Output) => string;

const FORMATS: Record<string, Format> = {
  combined(exchange, { status, bytes, ms }) {
    const request = escaped(`${exchange.wireMethod} ${urlOf(exchange)} ${exchange.protocol()}`);
    const client = `"${escaped(refererOf(exchange) ?? '-')}" "${escaped(exchange.header('user-agent') ?? '-')}"`;
    return `${escaped(exchange.client.ip) || '-'} - - [${clockAt(Date.now() - ms).apache}] "${request}" ${status} ${bytes || '-'} ${client} ${ms.toFixed(3)} ${exchange.id}`;
  },
  json(exchange, { status, bytes, ms, aborted }) {
    const started = Math.floor(Date.now() - ms);
    const line = JSON.stringify({
      time: `${clockAt(started).iso}${`${started}`.slice(-3)}Z`,
      id: exchange.id,
      ip: exchange.client.ip,
      method: exchange.method,
      url: urlOf(exchange),
      route: routeOf(exchange),
      status,
      bytes,
      ms: Math.round(ms * 1000) / 1000,
      aborted,
      referer: refererOf(exchange),
      userAgent: exchange.header('user-agent'),
    });
    return /[^ -~]/.test(line) ? printable(line) : line;
  },
  dev(exchange, { status, bytes, ms, aborted }, output) {
    const code = painted(output, status >= 500 ? 31 : status >= 400 ? 33 : status >= 300 ? 36 : 32, `${status}`);
    return `${code} ${exchange.method} ${escaped(urlOf(exchange))} ${painted(output, 2, `${bytes} B in ${ms.toFixed(1)} ms${aborted ? ', cut short' : ''}`)}`;
  },
};

/**
 * Logs each request when it has ended, and sends its id in `X-Request-Id`.
 * @example use(accessLog({ to: 'access.log', format: 'json' }));
 */
export function accessLog({ to, format }: AccessLogOptions = {}): Middleware {
  const { watch } = openAccessLog(to, format);
  return async (req, next) => {
    watch(req.exchange);
    const { headers } = await next();
    if (!headers.has('x-request-id')) headers.set('x-request-id', req.id);
  };
}

export function openAccessLog(
  to: string | Output = '-',
  format = 'combined',
): { watch(exchange: Exchange): void; close(): void } {
  const line = Object.hasOwn(FORMATS, format) ? FORMATS[format] : undefined;
  if (!line) throw new TypeError(`The format of an access log is combined, json or dev; got ${format}`);
  const output = to === '-' ? process.stdout : typeof to === 'string' ? new LogFile(to) : to;
  return {
    watch(exchange: Exchange): void {
      exchange.direct(); // A socket forgets its address when it closes.
      exchange.request.onFinish((outcome) => void output.write(`${line(exchange, outcome, output)}\n`));
    },
    close: () => (output instanceof LogFile ? output.close() : undefined),
  };
}

/** The pattern that took the request, after the prefix of its mount. */
export function routeOf({ route, routeMount }: Exchange): string | undefined {
  return route && (routeMount ? `${routeMount} ${route.source}` : route.source);
}

function urlOf(exchange: Exchange): string {
  return maskedUrl(exchange.fullTarget());
}

function refererOf(exchange: Exchange): string | undefined {
  const referer = exchange.header('referer');
  return referer && maskedUrl(referer);
}

/** As Apache does it. Each character stands for one byte of the request. */
function escaped(text: string): string {
  if (!/[^ !#-[\]-~]/.test(text)) return text;
  return text.replace(/["\\]|[^ -~]/g, (char) =>
    char === '"' || char === '\\' ? `\\${char}` : `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

/** Writing out a date is slow, so it is done once a second. */
let clock = { second: 0, apache: '', iso: '' };

function clockAt(ms: number): typeof clock {
  const second = Math.floor(ms / 1000);
  if (second !== clock.second) {
    const [, day, month, year, time] = new Date(ms).toUTCString().split(' ');
    clock = { second, apache: `${day}/${month}/${year}:${time} +0000`, iso: new Date(ms).toISOString().slice(0, -4) };
  }
  return clock;
}
