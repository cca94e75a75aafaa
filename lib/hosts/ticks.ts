import { AsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * If a full garbage collection finds no `process.nextTick` pending, V8 forgets the shape of Node's record of one, and
 * from then on each takes five times as long. Node makes several for a response, and that took 7% of a small request.
 * An object of the shape that Node 20 uses keeps it known, and elsewhere does nothing.
 */
export function keepTicksQuick(): void {
  const [id, trigger] = Object.getOwnPropertySymbols(new AsyncResource('dewberry')).filter(({ description }) =>
    description?.includes('async_id'),
  );
  // Node's ids come from an array of doubles.
  if (id && trigger) kept.push({ [id]: 0.5, [trigger]: 0.5, callback: keepTicksQuick, args: undefined });
}
