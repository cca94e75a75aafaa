import { checkTime, later } from './delay.js';

/** Thrown when time is up. It is the `reason` of the signal that the work was given, which tells nested ones apart. */
export class TimeoutError extends Error {
  override name = 'TimeoutError';
  readonly ms: number;

  constructor(ms: number, options?: ErrorOptions) {
    super(`The work was not done within ${ms} ms`, options);
    this.ms = ms;
  }
}

/**
 * Gives the work's value, or aborts its signal once `ms` have passed and throws. A `fallback` stands in for this
 * timeout only, never for one inside or around it.
 * @example const quote = await withTimeout(500, (signal) => fetchQuote(signal), { fallback: 'No quote today' });
 */
export function withTimeout<Value, Fallback = never>(
  ms: number,
  work: (signal: AbortSignal) => Value | PromiseLike<Value>,
  options: { fallback?: Fallback; signal?: AbortSignal } = {},
): Promise<Value | Fallback> {
  return new Promise((resolve, reject) => {
    checkTime('A timeout', ms);
    const { signal } = options;
    signal?.throwIfAborted();
    const aborter = new AbortController();
    const release = (): void => {
      cancel();
      signal?.removeEventListener('abort', interrupt);
    };
    const stop = (reason: unknown): void => {
      release();
      reject(reason);
      aborter.abort(reason);
    };
    const interrupt = (): void => stop(signal?.reason);
    const cancel = later(ms, () => {
      if ('fallback' in options) resolve(options.fallback as Fallback); // It is given, even if as `undefined`.
      stop(new TimeoutError(ms));
    });
    signal?.addEventListener('abort', interrupt);
    (async () => work(aborter.signal))().finally(release).then(resolve, reject);
  });
}
