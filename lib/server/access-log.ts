import { printable } from '../app/log.js';
import type { Middleware } from '../app/registry.js';
import { maskedUrl } from '../http/secrets.js';
import type { Exchange } from '../request/exchange.js';
import type { Finish } from '../request/request.js';
import { Batches, LogFile, type Output, painted } from './output.js';

export interface AccessLogOptions {
  /** A stream, or the path of a file. The default is stdout. */
  to?: string | Output;
  /** Apache's combined format, JSON lines, or a short line for people. The default is `combined`. */
  format?: 'combined' | 'json' | 'dev';
}

type Format = (exchange: Exchange, outcome: Finish, output: Output) => string;

const FORMATS: Record<string, Format> = {
  combined(exchange, { status, bytes, ms }) {
    const request = `${escaped(exchange.wireMethod)} ${escaped(urlOf(exchange))} ${exchange.protocol()}`;
    const client = `"${escaped(refererOf(exchange))}" "${escaped(exchange.header('user-agent'))}"`;
    return `${escaped(exchange.client.ip || undefined)} - - [${clockAt(Date.now() - ms).apache}] "${request}" ${status} ${bytes || '-'} ${client} ${threePlaces(ms)} ${exchange.id}\n`;
  },
  // Equals JSON.stringify of such an object, which is slower. An id holds nothing to escape.
  json(exchange, { status, bytes, ms, aborted }) {
    const started = Math.floor(Date.now() - ms);
    const who = `"id":"${exchange.id}"${member('ip', exchange.client.ip)}${member('method', exchange.method)}`;
    const what = `${member('url', urlOf(exchange))}${member('route', routeOf(exchange))}`;
    const client = `${member('referer', refererOf(exchange))}${member('userAgent', exchange.header('user-agent'))}`;
    return `{"time":"${clockAt(started).iso}${THOUSANDTHS[started % 1000]}Z",${who}${what},"status":${status},"bytes":${bytes},"ms":${threePlaces(ms)},"aborted":${aborted}${client}}\n`;
  },
  dev(exchange, { status, bytes, ms, aborted }, output) {
    const code = painted(output, status >= 500 ? 31 : status >= 400 ? 33 : status >= 300 ? 36 : 32, `${status}`);
    return `${code} ${exchange.method} ${escaped(urlOf(exchange))} ${painted(output, 2, `${bytes} B in ${ms.toFixed(1)} ms${aborted ? ', cut short' : ''}`)}\n`;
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

/** Lines may wait for `gap` ms, which is for a caller that is sure to `close` the log. */
export function openAccessLog(
  to: string | Output = '-',
  format = 'combined',
  gap = 0,
): { watch(exchange: Exchange): void; close(): void } {
  const line = Object.hasOwn(FORMATS, format) ? FORMATS[format] : undefined;
  if (!line) throw new TypeError(`The format of an access log is combined, json or dev; got ${format}`);
  const target = to === '-' ? process.stdout : typeof to === 'string' ? new LogFile(to) : to;
  // A stream of the user's gets a line at a time, and so does a person.
  const batches = typeof to === 'string' && format !== 'dev' ? new Batches(target, gap) : undefined;
  const output = batches ?? target;
  return {
    watch(exchange: Exchange): void {
      exchange.direct(); // A socket forgets its address when it closes.
      exchange.request.onFinish((outcome) => void output.write(line(exchange, outcome, target)));
    },
    close(): void {
      batches?.flush();
      if (target instanceof LogFile) target.close();
    },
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
function escaped(text: string | undefined): string {
  if (text === undefined) return '-';
  if (isPlain(text)) return text;
  return text.replace(/["\\]|[^ -~]/g, (char) =>
    char === '"' || char === '\\' ? `\\${char}` : `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

function member(name: string, text: string | undefined): string {
  if (text === undefined) return '';
  return isPlain(text) ? `,"${name}":"${text}"` : `,"${name}":${printable(JSON.stringify(text))}`;
}

/** Printable ASCII with no quote or backslash. For short text this loop is quicker than entering a RegExp. */
function isPlain(text: string): boolean {
  if (text.length > 24) return !/[^ !#-[\]-~]/.test(text);
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < 32 || code > 126 || code === 34 || code === 92) return false;
  }
  return true;
}

const THOUSANDTHS = Array.from({ length: 1000 }, (_, count) => `${count}`.padStart(3, '0'));

/** Equals `toFixed(3)` but for rounding, and is much quicker. */
function threePlaces(value: number): string {
  const count = Math.round(value * 1000);
  return `${Math.floor(count / 1000)}.${THOUSANDTHS[count % 1000]}`;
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
