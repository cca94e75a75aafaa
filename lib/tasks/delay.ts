/** Node runs a longer timer at once. */
const LONGEST = 2 ** 31 - 1;

export function checkTime(name: string, ms: number): void {
  if (typeof ms === 'number' && ms >= 0) return;
  throw new RangeError(`${name} is a number of milliseconds, 0 or more; got ${ms}`);
}

/** `setTimeout` for any length of time, `Infinity` too. Gives the function that cancels it. */
export function later(ms: number, task: () => void): () => void {
  if (ms === Number.POSITIVE_INFINITY) return () => {};
  let cancel = (): void => clearTimeout(timer);
  const timer = setTimeout(
    () => {
      if (ms > LONGEST) cancel = later(ms - LONGEST, task);
      else task();
    },
    Math.min(ms, LONGEST),
  );
  return () => cancel();
}

/** Resolves when the time has passed or the signal aborts. */
export function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const end = (): void => {
      cancel();
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const cancel = later(ms, end);
    signal?.addEventListener('abort', end);
  });
}
