import cluster, { type Worker } from 'node:cluster';
import type { ToBoard } from '../bus/frames.js';
import type { Jack } from '../bus/switchboard.js';
import { later } from '../tasks/delay.js';
import { type FromWorker, PRIMARY_PID, type ToWorker, WORKER_PORT } from './messages.js';
import { NO_STATS, type Stats } from './stats.js';

const START_MS = 60_000;
/** What a worker is given beyond its grace, for `onClose` and to exit. */
const EXIT_MS = 5000;

/** A worker process, as its primary sees it. */
export class Child {
  readonly born = performance.now();
  /** Rejects with the worker's own error, if it ends before it listens. */
  readonly ready: Promise<void>;
  /** Tells how it ended, such as `code 1`. */
  readonly ended: Promise<string>;
  state: 'starting' | 'serving' | 'leaving' = 'starting';
  stats: Stats = NO_STATS;
  readonly #worker: Worker;
  #jack: Promise<Jack> | undefined;

  constructor(port: number, listener: (child: Child, message: FromWorker) => void) {
    cluster.setupPrimary({ stdio: ['ignore', 'inherit', 'pipe', 'ipc'] });
    const worker = cluster.fork({ [WORKER_PORT]: port, [PRIMARY_PID]: process.pid });
    this.#worker = worker;
    // What it prints while starting is held back, as that is its error if it fails.
    let early: Buffer[] | undefined = [];
    let reason: string | undefined;
    const { stderr } = worker.process;
    stderr?.on('data', (chunk: Buffer) => (early ? early.push(chunk) : process.stderr.write(chunk)));
    worker.on('error', (failure) => {
      reason ??= failure.message;
    });
    // A process that the worker has started may hold the pipe open after it.
    worker.on('exit', () => setTimeout(() => stderr?.destroy(), 200).unref());
    this.ended = new Promise((resolve) =>
      worker.process.on('close', (code, signal) => resolve(signal ?? `code ${code}`)),
    );

    this.ready = new Promise((resolve, reject) => {
      const cancel = later(START_MS, () => {
        reason = `it did not call serve() within ${START_MS / 1000} s`;
        this.kill();
      });
      worker.on('message', (message: FromWorker | undefined) => {
        if (message?.dewberry === 'failed') reason = message.message;
        else if (message?.dewberry === 'bus') this.#relay(message.frame);
        else if (message?.dewberry === 'ready' && this.state === 'starting') {
          cancel();
          for (const chunk of early ?? []) process.stderr.write(chunk);
          early = undefined;
          this.state = 'serving';
          resolve();
        } else if (message?.dewberry) listener(this, message);
      });
      void this.ended.then((how) => {
        cancel();
        const printed = Buffer.concat(early ?? [])
          .toString()
          .trim();
        reject(
          new Error(
            `A worker could not start: ${reason ?? (printed || `it ended with ${how} before it called serve()`)}`,
          ),
        );
      });
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  send(message: ToWorker, written: () => void = () => {}): void {
    if (this.#worker.isConnected()) this.#worker.send(message, written);
  }

  /** Lets it finish its requests, and kills it if it is stuck. */
  async dismiss(grace: number, quiet?: number): Promise<void> {
    if (this.state === 'starting') this.kill();
    this.state = 'leaving';
    this.send({ dewberry: 'drain', quiet });
    const cancel = later(grace + EXIT_MS, () => this.kill());
    await this.ended;
    cancel();
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }

  /** The bus is loaded only when a worker first uses it. Frames wait on one promise, and so keep their order. */
  #relay(frame: ToBoard): void {
    this.#jack ??= import('../bus/station.js').then(({ station }) => {
      const jack = station.admit((frame, written) => this.send({ dewberry: 'bus', frame }, written));
      // A turn later, so that the frames of a worker that has ended already are heard first.
      void this.ended.then(() => setImmediate(jack.unplug));
      return jack;
    });
    void this.#jack.then((jack) => jack.hear(frame));
  }
}
