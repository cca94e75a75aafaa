import { checkTime, pause } from './delay.js';
import { TimeoutError, withTimeout } from './timeout.js';

/** Returned by an attempt that has succeeded and wants to go on. The wait, the retries and the timeout start afresh. */
export const AGAIN: unique symbol = Symbol.for('dewberry.again');

/** All times are in milliseconds. */
export interface BackoffOptions {
  /** Before the first attempt. The default is 0. */
  initialDelay?: number;
  /** After a first failure, or a success. The default is 100. */
  interval?: number;
  /** The cap on the doubling. The default is 30,000. */
  maxInterval?: number;
  /** The most that is taken off each wait at random, as a share from 0 to 1. The default is 0.25. */
  jitter?: number;
  /** How long it may take to succeed. The default is for ever. */
  timeout?: number;
  /** How many more attempts may follow a failure. The default is any number. */
  retries?: number;
  /** Whether a failure is worth another attempt. A number says yes, and how long to wait at the least. */
  retryIf?: (failure: unknown) => boolean | number;
  signal?: AbortSignal;
}

/**
 * Calls `attempt` until it returns, and gives the value. Each throw doubles the wait.
 * @example const database = await backoff((signal) => connect({ signal }), { timeout: 60_000 });
 */
export async function backoff<Value>(
  attempt: (signal: AbortSignal) => Value | typeof AGAIN | PromiseLike<Value | typeof AGAIN>,
  options: BackoffOptions = {},
): Promise<Exclude<Value, symbol>> {
  const { initialDelay = 0, interval = 100, maxInterval = 30_000, jitter = 0.25, retryIf, signal } = options;
  const { timeout = Number.POSITIVE_INFINITY, retries = Number.POSITIVE_INFINITY } = options;
  for (const [name, ms] of Object.entries({ initialDelay, interval, maxInterval, timeout })) checkTime(name, ms);
  if (!(jitter >= 0 && jitter <= 1)) throw new RangeError(`jitter is a share from 0 to 1; got ${jitter}`);
  if (!(retries >= 0)) throw new RangeError(`retries is a number, 0 or more; got ${retries}`);
  const jittered = (ms: number): number => Math.min(ms, maxInterval) * (1 - jitter * Math.random());

  const succeed = async (own: AbortSignal): Promise<Value | typeof AGAIN> => {
    const deadline = Date.now() + timeout;
    for (let failures = 0, base = interval; ; failures++, base *= 2) {
      try {
        return await attempt(own);
      } catch (failure) {
        own.throwIfAborted();
        const verdict = failures < retries && (retryIf?.(failure) ?? true);
        if (verdict === false) throw failure;
        const wait = Math.max(jittered(base), (verdict !== true && verdict) || 0);
        if (Date.now() + wait >= deadline) throw new TimeoutError(timeout, { cause: failure });
        await pause(wait, own);
        own.throwIfAborted();
      }
    }
  };

  if (initialDelay > 0) await pause(initialDelay, signal);
  for (;;) {
    const value = await withTimeout(timeout, succeed, { signal });
    if (value !== AGAIN) return value as Exclude<Value, symbol>; // TypeScript widens a returned AGAIN to `symbol`.
    await pause(jittered(interval), signal);
  }
}
