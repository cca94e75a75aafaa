import type { FromBoard, ToBoard } from './frames.js';
import { BACKLOG } from './limits.js';

/** Sends a frame to one process, and calls `written` once it has left this one. */
export type Send = (frame: FromBoard, written?: () => void) => void;

/** One process's place on the board. */
export interface Jack {
  hear(frame: ToBoard): void;
  /** The process has ended. */
  unplug(): void;
}

interface Party {
  send: Send;
  names: Set<string>;
  /** The size of the values that it has not yet taken. */
  unwritten: number;
  /** Its own calls in flight, by its ids. */
  calls: Map<number, Call>;
}

interface Seat {
  party: Party;
  offer: number;
}

interface Call {
  serial: number;
  caller: Party;
  id: number;
  address: string;
  seat: Seat;
}

/** Does a broker's job for one process and its workers. */
export class Switchboard {
  readonly #parties = new Set<Party>();
  /** For each address, in the order of their turns. */
  readonly #seats = new Map<string, Seat[]>();
  readonly #calls = new Map<number, Call>();
  #serial = 0;

  plug(send: Send): Jack {
    const party: Party = { send, names: new Set(), unwritten: 0, calls: new Map() };
    this.#parties.add(party);
    return { hear: (frame) => this.#hear(party, frame), unplug: () => this.#unplug(party) };
  }

  #hear(party: Party, frame: ToBoard): void {
    switch (frame.type) {
      case 'listen':
        party.names.add(frame.name);
        break;
      case 'unlisten':
        party.names.delete(frame.name);
        break;
      case 'publish':
        for (const other of this.#parties) if (other.names.has(frame.name)) deliver(other, frame.name, frame.json);
        party.send({ type: 'done', id: frame.id });
        break;
      case 'offer':
        this.#seats.set(frame.address, [...(this.#seats.get(frame.address) ?? []), { party, offer: frame.offer }]);
        party.send({ type: 'done', id: frame.id });
        break;
      case 'withdraw':
        this.#unseat(frame.address, (seat) => seat.party === party && seat.offer === frame.offer);
        party.send({ type: 'done', id: frame.id });
        break;
      case 'call':
        this.#connect(party, frame.id, frame.address, frame.text);
        break;
      case 'cancel':
        this.#cancel(party.calls.get(frame.id));
        break;
      case 'answer':
        this.#answer(this.#calls.get(frame.call), frame.text);
    }
  }

  #connect(caller: Party, id: number, address: string, text: string): void {
    const seats = this.#seats.get(address);
    const seat = seats?.shift();
    if (!seat) {
      caller.send({ type: 'unprovided', id, address });
      return;
    }
    seats?.push(seat);
    const call = { serial: ++this.#serial, caller, id, address, seat };
    this.#calls.set(call.serial, call);
    caller.calls.set(id, call);
    seat.party.send({ type: 'call', call: call.serial, offer: seat.offer, text });
  }

  #answer(call: Call | undefined, text: string | undefined): void {
    if (!call) return;
    const { serial, caller, id, address } = call;
    this.#calls.delete(serial);
    caller.calls.delete(id);
    caller.send(text === undefined ? { type: 'lost', id, address } : { type: 'done', id, text });
  }

  #cancel(call: Call | undefined): void {
    call?.seat.party.send({ type: 'cancel', call: call.serial, offer: call.seat.offer });
  }

  #unseat(address: string, leaves: (seat: Seat) => boolean): void {
    const staying = this.#seats.get(address)?.filter((seat) => !leaves(seat)) ?? [];
    if (staying.length > 0) this.#seats.set(address, staying);
    else this.#seats.delete(address);
  }

  #unplug(party: Party): void {
    this.#parties.delete(party);
    for (const address of this.#seats.keys()) this.#unseat(address, (seat) => seat.party === party);
    for (const call of this.#calls.values()) {
      if (call.seat.party === party) this.#answer(call, undefined);
      else if (call.caller === party) this.#cancel(call);
    }
  }
}

/** A worker that has stopped reading loses its subscriptions, or the primary would keep its values without end. */
function deliver(party: Party, name: string, json: string): void {
  // A small value is mostly its frame.
  const size = json.length + name.length + 64;
  if (party.unwritten + size > BACKLOG.size) {
    party.names.clear();
    party.send({ type: 'behind' });
    return;
  }
  party.unwritten += size;
  party.send({ type: 'value', name, json }, () => {
    party.unwritten -= size;
  });
}
