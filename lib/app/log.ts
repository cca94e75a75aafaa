import { inspect } from 'node:util';
import { maskedUrl } from '../http/secrets.js';
import type { Request } from '../request/request.js';

/** `console` and pino both fit. Each method is called with one string. */
export interface Logger {
  error(message: string): void;
  warn(message: string): void;
  info(message: string): void;
}

/** Escapes whatever could end a log line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Every line of the failure is indented, so that a client's text in its message cannot pass for a new entry. */
export function logFailure(logger: Logger, req: Request, what: string, failure: unknown): void {
  const heading = printable(`[${req.id}] ${req.method} ${maskedUrl(req.fullpath)}: ${what}`);
  const lines = failure === undefined ? [] : describe(failure).split('\n');
  const entry = [heading, ...lines.map((line) => `  ${printable(line)}`)].join('\n');
  try {
    logger.error(entry);
  } catch (broken) {
    console.error(`${entry}\n  The logger failed too: ${describe(broken)}`);
  }
}

export function describe(failure: unknown): string {
  try {
    return inspect(failure, { depth: 4 });
  } catch {
    return '(a value that cannot be shown)';
  }
}
