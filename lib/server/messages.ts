import type { Observation } from './instance.js';
import type { Stats } from './stats.js';

/** Marks a process as one of our workers, and holds the port that it is to listen on. */
export const WORKER_PORT = '_DEWBERRY_WORKER_PORT';

/** The application may use the channel too, so each message is keyed by `dewberry`. */
export type FromWorker =
  | { dewberry: 'ready' }
  | { dewberry: 'failed'; message: string }
  | { dewberry: 'report'; stats: Stats; observations: Observation[] }
  | { dewberry: 'close' }
  | { dewberry: 'done' };

export type ToWorker =
  { dewberry: 'drain'; quiet: number | undefined } | { dewberry: 'others'; stats: Stats } | { dewberry: 'exit' };
