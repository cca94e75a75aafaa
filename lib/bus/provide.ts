import { AsyncResource } from 'node:async_hooks';
import type { App } from '../app/index.js';
import { checkTime, later } from '../tasks/delay.js';
import { type CallHead, seal, unseal } from './envelope.js';
import { addressOf, MAX_MESSAGE, tooLarge } from './limits.js';
import { type Answer, Offer } from './offer.js';
import { station } from './station.js';

export interface ProvideOptions {
  /** A name by which `remote` can pick this provider. It still shares the topic's other calls. */
  server?: string;
  /** Milliseconds that calls in flight have to finish at `close()`. The default is 10,000. */
  grace?: number;
}

export interface Provider {
  /** Takes no more calls, and resolves when those in flight are answered. */
  close(): Promise<void>;
}

/**
 * Serves an app to `remote`. The providers of a topic share its calls.
 * @example const provider = await provide('math', app, { server: 'a' });
 */
export async function provide(topic: string, app: App, options: ProvideOptions = {}): Promise<Provider> {
  const { server, grace = 10_000 } = options;
  const addresses = new Set([addressOf(topic), addressOf(topic, server)]);
  if (typeof app?.fetch !== 'function') throw new TypeError('provide() takes a topic, and then a Dewberry app');
  checkTime('grace', grace);
  const log = (level: 'warn' | 'error', text: string): void =>
    app.logger[level](`dewberry: on the topic ${JSON.stringify(topic)}, ${text}`);
  // Unbound, a call would run in the async context of its caller, or of whichever request opened the connection.
  const answer: Answer = AsyncResource.bind((call: string, signal: AbortSignal) =>
    answerWith(app, call, signal, (text) => log('error', text)),
  );
  const offers = [...addresses].map((address) => new Offer(address, answer));

  let closing: Promise<unknown> | undefined;
  const close = async (most: number): Promise<void> => {
    const ms = Math.min(most, grace);
    closing ??= Promise.all(offers.map((offer) => station.withdraw(offer)));
    let cancel = later(ms, function cut() {
      const count = offers.reduce((sum, offer) => sum + offer.cut(), 0);
      if (count > 0) log('warn', `${count} call(s) were cut after the grace of ${Math.round(ms)} ms`);
      // More may be on their way here, until the withdrawal is known.
      cancel = later(100, cut);
    });
    await closing;
    cancel();
    station.providers.delete(host);
  };
  const host = { app, close };
  station.providers.add(host);
  try {
    await Promise.all(offers.map((offer) => station.offer(offer)));
  } catch (failure) {
    await close(0);
    throw failure;
  }
  return { close: () => close(grace) };
}

async function answerWith(app: App, call: string, signal: AbortSignal, log: (text: string) => void): Promise<string> {
  const [{ method, url, headers }, body] = unseal<CallHead>(call);
  const request = new Request(url, { method, headers, signal, body: body === '' ? null : Buffer.from(body) });
  const response = await app.fetch(request);
  const text = await textOf(response, signal);
  if (text !== undefined)
    return seal({ status: response.status, statusText: response.statusText, headers: [...response.headers] }, text);
  log(tooLarge(`the answer to ${method} ${new URL(request.url).pathname}`).message);
  return seal({ oversize: true });
}

/** Gives nothing for a body past the limit, which may have no end. */
async function textOf({ body }: Response, signal: AbortSignal): Promise<string | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    signal.throwIfAborted();
    size += chunk.length;
    if (size > MAX_MESSAGE) return undefined;
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
