import { inspect } from 'node:util';
import type { Jsonified } from '../client/index.js';
import { stringifyJson } from '../http/json.js';
import { checkName, checkSize } from './limits.js';
import { station } from './station.js';

export interface Channel<Value> {
  /** Sends a JSON value to every current subscriber. Resolves once the bus has it. */
  publish(value: Value): Promise<void>;
  /** Gives each value published from now on, until the loop is left or the signal aborts. */
  subscribe(options?: { signal?: AbortSignal }): AsyncIterableIterator<Jsonified<Value, true>>;
}

/**
 * A named stream of values, the same in every process of the bus. Its methods can be passed around alone.
 * @example const news = channel<string>('news'); get('^live$', () => events(news.subscribe()));
 */
export function channel<Value = unknown>(name: string): Channel<Value> {
  checkName('channel', name);
  const what = `A value for the channel ${JSON.stringify(name)}`;
  return {
    async publish(value: Value): Promise<void> {
      if (value === undefined || typeof value === 'function' || typeof value === 'symbol')
        throw new TypeError(`${what} must be JSON; got ${inspect(value)}`);
      await station.carrier.publish(name, checkSize(what, stringifyJson(value)));
    },
    subscribe(options = {}) {
      // `events(news.subscribe)` passes a signal by itself.
      const signal = options instanceof AbortSignal ? options : options.signal;
      if (signal !== undefined && typeof signal?.addEventListener !== 'function')
        throw new TypeError(`subscribe() takes { signal } with an AbortSignal; got ${inspect(signal)}`);
      return station.subscribe(name, signal);
    },
  };
}
