import type { App } from '../app/app.js';
import { type Observation, type Service, startInstance } from './instance.js';
import type { FromWorker, ToWorker } from './messages.js';
import type { ServerSettings } from './options.js';
import { exitWhenWritten } from './signals.js';
import { NO_STATS, sum } from './stats.js';

const REPORT_MS = 250;

/** Serves as one of a primary's workers. Node ends a worker by itself when the channel to its primary closes. */
export async function startWorker(
  app: App,
  settings: ServerSettings,
  afterClose: (began: number) => Promise<void>,
): Promise<Service> {
  const observations: Observation[] = [];
  const observe =
    settings.metricsPort === undefined ? undefined : (observation: Observation) => void observations.push(observation);
  // A terminal sends these to the whole group, and it is for the primary to act on them.
  process.on('SIGINT', () => {}).on('SIGHUP', () => {});
  const instance = await startInstance(app, settings, observe).catch((failure) => refuse(failure));

  let others = NO_STATS;
  const own = (): ReturnType<Service['stats']> => ({ ...instance.stats(), workers: 1 });
  const report = (): Promise<void> => send({ dewberry: 'report', stats: own(), observations: observations.splice(0) });
  setInterval(report, REPORT_MS).unref();

  const leave = (quiet?: number): void => {
    if (!instance.isReady()) return;
    const began = performance.now();
    // A connection that the primary has already sent must be handed back, or it would hang. The primary's answer comes
    // behind any such, so the worker waits for it.
    void instance
      .close(quiet)
      .then(() => afterClose(began))
      .then(report)
      .then(() => send({ dewberry: 'done' }));
  };
  // systemd signals every process, and the primary's order follows once its drainDelay has passed.
  process.on('SIGTERM', () => setTimeout(leave, settings.drainDelay));
  process.on('message', (message: ToWorker | undefined) => {
    if (message?.dewberry === 'drain') leave(message.quiet);
    else if (message?.dewberry === 'others') others = message.stats;
    else if (message?.dewberry === 'exit') exitWhenWritten(0);
  });
  await send({ dewberry: 'ready' });
  return {
    port: instance.port,
    isReady: instance.isReady,
    stats: () => sum(others, own()),
    close: () => send({ dewberry: 'close' }),
  };
}

/** Tells the primary why this worker cannot start, and exits. */
export async function refuse(failure: unknown): Promise<never> {
  await send({ dewberry: 'failed', message: String(Object(failure).message ?? failure) });
  process.exit(1);
}

function send(message: FromWorker): Promise<void> {
  return new Promise((resolve) => process.send?.(message, undefined, undefined, () => resolve()));
}
