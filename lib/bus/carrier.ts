import type { BusError } from './errors.js';
import type { Offer } from './offer.js';

/** What moves text between stations: a line to a switchboard, or a link to a broker. */
export interface Carrier {
  /** Is in place before whatever this process sends next. */
  listen(name: string): void;
  unlisten(name: string): void;
  publish(name: string, json: string): Promise<void>;
  offer(offer: Offer): Promise<void>;
  /** Takes no more calls, and resolves once those in flight are answered. It never rejects. */
  withdraw(offer: Offer): Promise<void>;
  call(address: string, text: string, signal: AbortSignal): Promise<string>;
}

/** Where a carrier leaves the values of channels. */
export interface Receiver {
  deliver(name: string, json: string): void;
  /** Ends every subscription. */
  fail(failure: BusError): void;
}
