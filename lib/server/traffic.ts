import { channel } from 'node:diagnostics_channel';
import { setMaxListeners } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Request } from '../request/request.js';
import { pause } from '../tasks/delay.js';

const OPENED = channel('dewberry.connection.open');
const CLOSED = channel('dewberry.connection.close');

/** The connections and requests of one process, kept so that they can be counted and brought to an end. */
export class Traffic {
  readonly sockets = new Set<Socket>();
  readonly inFlight = new Map<ServerResponse, Socket>();
  totalConnections = 0;
  totalRequests = 0;
  draining = false;
  /** The sockets that carry HTTP (under TLS these wrap the others), with what each had read when last looked at. */
  readonly #carriers = new Map<Socket, number>();
  /** Those that now speak another protocol, which has its own way to close. */
  readonly #switched = new WeakSet<Socket>();
  readonly #work = new Set<Promise<unknown>>();
  readonly #closer = new AbortController();
  readonly closing: AbortSignal = this.#closer.signal;

  constructor() {
    setMaxListeners(0, this.closing);
  }

  connect(socket: Socket): void {
    this.totalConnections++;
    this.sockets.add(socket);
    if (OPENED.hasSubscribers) OPENED.publish({ socket });
    socket.on('close', () => {
      this.sockets.delete(socket);
      if (CLOSED.hasSubscribers) CLOSED.publish({ socket });
    });
  }

  carry(socket: Socket): void {
    this.#carriers.set(socket, -1);
    socket.on('close', () => this.#carriers.delete(socket));
  }

  /** For a request that was not answered and sent on the spot. */
  follow(request: Request, req: IncomingMessage, res: ServerResponse): void {
    this.inFlight.set(res, req.socket);
    request.onFinish(({ status }) => {
      this.inFlight.delete(res);
      if (status === 101) this.#switched.add(req.socket);
    });
  }

  waitFor(work: Promise<unknown>): void {
    this.#work.add(work);
    work.then(() => this.#work.delete(work));
  }

  /**
   * Lets requests and their hooks finish, and cuts what remains after `grace`. A connection is closed when it has been
   * silent for `quiet` ms: a busy client may have a request on its way, and is better told `Connection: close`.
   * Gives the number of requests that were cut.
   */
  async drain(grace: number, quiet: number): Promise<number> {
    this.draining = true;
    for (const res of this.inFlight.keys()) if (!res.headersSent) res.shouldKeepAlive = false;
    this.#closer.abort();
    const deadline = performance.now() + grace;
    for (
      let swept = Number.NEGATIVE_INFINITY;
      this.#carriers.size + this.#work.size > 0 && performance.now() < deadline;
    ) {
      if (performance.now() - swept >= quiet) {
        this.#closeIdle();
        swept = performance.now();
      }
      await pause(10, undefined);
    }
    const cut = this.inFlight.size;
    const closed = [...new Set([...this.#carriers.keys(), ...this.sockets])].map(
      (socket) => new Promise((resolve) => socket.on('close', resolve).destroy()),
    );
    await Promise.all(closed);
    await new Promise(setImmediate);
    return cut;
  }

  /** Node's `closeIdleConnections` would cut a response that has ended but not left, and miss one that never spoke. */
  #closeIdle(): void {
    const busy = new Set(this.inFlight.values());
    for (const [socket, bytesRead] of this.#carriers) {
      if (!busy.has(socket) && !this.#switched.has(socket) && socket.bytesRead === bytesRead) socket.destroySoon();
      this.#carriers.set(socket, socket.bytesRead);
    }
  }
}
