import { inspect } from 'node:util';
import { maskedUrl } from '../http/secrets.js';
import type { Request } from '../request/request.js';

/** `console`, pino and winston fit. Each method is called with one string, and `child`, if there is one, with fields. */
export interface Logger {
  error(message: string): void;
  warn(message: string): void;
  info(message: string): void;
  debug?(message: string): void;
}

type Level = 'debug' | 'info' | 'warn' | 'error';

/** Escapes whatever could end a log line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function logFailure(logger: Logger, req: Request, what: string, failure: unknown): void {
  const heading = `[${req.id}] ${req.method} ${maskedUrl(req.fullpath)}: ${what}`;
  const entry = entryOf(heading, failure === undefined ? [] : [failure]);
  safely(entry, () => (childOf(logger, { reqId: req.id }) ?? logger).error(entry));
}

/** One call of `req.log`. A logger that has `child` gets the id and plain objects as fields. */
export function logLine(logger: Logger, id: string, level: Level, parts: readonly unknown[]): void {
  if (!logger[level]) return;
  const hasFields = typeof Reflect.get(logger, 'child') === 'function';
  const failures = parts.filter((part) => part instanceof Error);
  const fields = hasFields ? parts.filter(isPlain) : [];
  const words = parts
    .filter((part) => !(part instanceof Error || (hasFields && isPlain(part))))
    .map((part) => (typeof part === 'string' ? part : describe(part).replace(/\n */g, ' ')));
  const entry = entryOf([...(hasFields ? [] : [`[${id}]`]), ...words].join(' '), failures);
  safely(entry, () => (childOf(logger, Object.assign({}, ...fields, { reqId: id })) ?? logger)[level]?.(entry));
}

/** Every line of a failure is indented, so that a client's text in its message cannot pass for a new entry. */
function entryOf(heading: string, failures: readonly unknown[]): string {
  const lines = failures.flatMap((failure) => describe(failure).split('\n'));
  return [heading, ...lines].map(printable).join('\n  ');
}

function childOf(logger: Logger, fields: object): Logger | undefined {
  const child: unknown = Reflect.get(logger, 'child');
  return typeof child === 'function' ? child.call(logger, fields) : undefined;
}

function safely(entry: string, write: () => void): void {
  try {
    write();
  } catch (broken) {
    console.error(`${entry}\n  The logger failed too: ${describe(broken)}`);
  }
}

function isPlain(value: unknown): boolean {
  return typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

export function describe(failure: unknown): string {
  try {
    return inspect(failure, { depth: 4 });
  } catch {
    return '(a value that cannot be shown)';
  }
}
