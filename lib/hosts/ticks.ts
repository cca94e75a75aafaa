import { executionAsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * If a full garbage collection finds no `process.nextTick` pending, V8 forgets the shape of Node's record of one, and
 * from then on each takes five times as long. Node makes several for a response, and that took 7% of a small request.
 * One record that stays alive keeps the shape.
 */
export function keepTicksQuick(): void {
  // The others have no such record, and Bun warns of the call.
  if (!('bun' in process.versions || 'deno' in process.versions))
    process.nextTick(() => kept.push(executionAsyncResource()));
}
