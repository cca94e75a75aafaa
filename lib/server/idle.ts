import type { Socket } from 'node:net';

interface Watch {
  ms: number;
  /** The bytes in both directions at the last look, or -1 if the timeout has been set since. */
  bytes: number;
  quietSince: number;
}

/**
 * Keeps the timeouts of many sockets with one timer. Node makes a timer after every response and clears it at the next
 * request, which took 6% of the time for a small page. This equals `socket.setTimeout`, but may be two periods late.
 */
export class IdleClock {
  readonly #watches = new Map<Socket, Watch>();
  readonly #timer: NodeJS.Timeout;

  constructor(period: number) {
    this.#timer = setInterval(() => this.#sweep(), period).unref();
  }

  adopt(socket: Socket): void {
    const watch: Watch = { ms: 0, bytes: -1, quietSince: 0 };
    this.#watches.set(socket, watch);
    socket.on('close', () => this.#watches.delete(socket));
    socket.setTimeout = (ms, callback) => {
      watch.ms = ms;
      watch.bytes = -1;
      if (callback !== undefined) socket[ms === 0 ? 'off' : 'once']('timeout', callback);
      return socket;
    };
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #sweep(): void {
    const now = performance.now();
    for (const [socket, watch] of this.#watches) {
      if (watch.ms === 0) continue;
      const bytes = socket.bytesRead + socket.bytesWritten;
      if (bytes !== watch.bytes) Object.assign(watch, { bytes, quietSince: now });
      else if (now - watch.quietSince >= watch.ms) {
        watch.quietSince = Number.POSITIVE_INFINITY;
        socket.emit('timeout');
      }
    }
  }
}
