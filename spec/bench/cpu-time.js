import { readFileSync } from 'node:fs';

/** In ms. Other requests would wait for `thread`; `process` adds V8's compiler and collector threads. */
export function cpuTime() {
  const { user, system } = process.cpuUsage(); // This also brings the thread's own count up to date.
  const thread = Number.parseInt(readFileSync('/proc/thread-self/schedstat', 'utf8'), 10) / 1e6;
  return { process: (user + system) / 1e3, thread };
}
