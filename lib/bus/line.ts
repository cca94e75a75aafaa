import type { Carrier, Receiver } from './carrier.js';
import { BusError, noProvider, providerLost } from './errors.js';
import type { FromBoard, ToBoard } from './frames.js';
import { BACKLOG } from './limits.js';
import type { Offer } from './offer.js';
import { Pending } from './pending.js';
import type { Switchboard } from './switchboard.js';

/** Gives the function that speaks to a switchboard, whose own frames go to `hear`. */
type Wire = (hear: (frame: FromBoard) => void) => (frame: ToBoard) => void;

/**
 * Whether this is one of `serve`'s workers. A process that a worker forks inherits the variable, but has another parent.
 * It is the server's `PRIMARY_PID`, spelled out, as neither entry loads the other.
 */
export const IS_WORKER = process.send !== undefined && process.env._DEWBERRY_PRIMARY === `${process.ppid}`;

export function tellPrimary(frame: ToBoard): void {
  // Node ends a worker whose channel has closed, so nothing is left waiting if this fails.
  process.send?.({ dewberry: 'bus', frame }, undefined, undefined, () => {});
}

export const wireToPrimary: Wire = (hear) => {
  process.on('message', (message: { dewberry?: string; frame: FromBoard } | undefined) => {
    if (message?.dewberry === 'bus') hear(message.frame);
  });
  return tellPrimary;
};

/** All but values wait a turn of the event loop, so that a loop that awaits `publish` lets its subscribers keep up. */
export function wireTo(board: Switchboard): Wire {
  return (hear) =>
    board.plug((frame, written) => {
      if (frame.type === 'value') hear(frame);
      else setImmediate(hear, frame);
      written?.();
    }).hear;
}

/** Carries by way of a switchboard, in this process or in its primary. */
export class Line implements Carrier {
  readonly #receiver: Receiver;
  readonly #send: (frame: ToBoard) => void;
  readonly #pending = new Pending();
  readonly #offers = new Map<number, Offer>();
  #lastOffer = 0;

  constructor(receiver: Receiver, wire: Wire) {
    this.#receiver = receiver;
    this.#send = wire((frame) => this.#hear(frame));
  }

  listen(name: string): void {
    this.#send({ type: 'listen', name });
  }

  unlisten(name: string): void {
    this.#send({ type: 'unlisten', name });
  }

  async publish(name: string, json: string): Promise<void> {
    await this.#pending.ask((id) => this.#send({ type: 'publish', id, name, json }));
  }

  async offer(offer: Offer): Promise<void> {
    const number = ++this.#lastOffer;
    this.#offers.set(number, offer);
    await this.#pending.ask((id) => this.#send({ type: 'offer', id, offer: number, address: offer.address }));
  }

  async withdraw(offer: Offer): Promise<void> {
    const [number] = [...this.#offers].find(([, other]) => other === offer) ?? [];
    if (number === undefined) return;
    // The reply comes behind any call that is already on its way here.
    await this.#pending.ask((id) => this.#send({ type: 'withdraw', id, offer: number, address: offer.address }));
    await offer.idle();
    this.#offers.delete(number);
  }

  call(address: string, text: string, signal: AbortSignal): Promise<string> {
    return this.#pending.ask(
      (id) => this.#send({ type: 'call', id, address, text }),
      signal,
      (id) => this.#send({ type: 'cancel', id }),
    );
  }

  #hear(frame: FromBoard): void {
    switch (frame.type) {
      case 'value':
        this.#receiver.deliver(frame.name, frame.json);
        break;
      case 'behind': {
        const size = `${BACKLOG.size / 2 ** 20} MiB`;
        this.#receiver.fail(
          new BusError('ENOBUFS', `This worker fell more than ${size} behind the bus, as its event loop was held up`),
        );
        break;
      }
      case 'done':
        this.#pending.resolve(frame.id, frame.text);
        break;
      case 'unprovided':
        this.#pending.reject(frame.id, noProvider(frame.address));
        break;
      case 'lost':
        this.#pending.reject(frame.id, providerLost(frame.address));
        break;
      case 'call': {
        const { call, offer, text } = frame;
        this.#offers.get(offer)?.take(call, text, (text) => this.#send({ type: 'answer', call, text }));
        break;
      }
      case 'cancel':
        this.#offers.get(frame.offer)?.cancel(frame.call);
    }
  }
}
