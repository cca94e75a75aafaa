import { closeSync, openSync, writeFileSync } from 'node:fs';

/** A stream, or anything else that takes text. */
export interface Output {
  write(text: string): unknown;
  isTTY?: boolean;
}

/** A file that is appended to once a turn of the event loop, in whole lines, so that processes can share it. */
export class LogFile implements Output {
  static readonly #unflushed = new Set<LogFile>();
  static #watching = false;
  readonly #path: string;
  #descriptor: number | undefined;
  #pending = '';
  #failing = false;

  constructor(path: string) {
    this.#path = path;
    try {
      this.#descriptor = openSync(path, 'a');
    } catch (failure) {
      throw new Error(`Cannot open the log file: ${Object(failure).message}`);
    }
    if (!LogFile.#watching) process.on('exit', LogFile.#flushAll);
    LogFile.#watching = true;
  }

  write(text: string): void {
    if (LogFile.#unflushed.size === 0) setImmediate(LogFile.#flushAll);
    if (this.#pending === '') LogFile.#unflushed.add(this);
    this.#pending += text;
  }

  close(): void {
    this.#flush();
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }

  static #flushAll(): void {
    for (const file of LogFile.#unflushed) file.#flush();
  }

  #flush(): void {
    try {
      if (this.#pending) writeFileSync(this.#descriptor ?? this.#path, this.#pending, { flag: 'a' });
      this.#failing = false;
    } catch (failure) {
      // A full disk must not stop the site, nor be reported once a request.
      if (!this.#failing)
        console.error(`dewberry: lines are being lost from ${this.#path}: ${Object(failure).message}`);
      this.#failing = true;
    }
    this.#pending = '';
    LogFile.#unflushed.delete(this);
  }
}

/** Colours text, if it is going to a terminal and NO_COLOR is not set. */
export function painted(output: Output, code: number, text: string): string {
  return output.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb' ? `\x1b[${code}m${text}\x1b[0m` : text;
}
