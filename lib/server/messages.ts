import type { FromBoard, ToBoard } from '../bus/frames.js';
import type { Observation } from './instance.js';
import type { Stats } from './stats.js';

/** Marks a process as one of our workers, and holds the port that it is to listen on. */
export const WORKER_PORT = '_DEWBERRY_WORKER_PORT';
/** The primary's process id, by which the bus knows a worker before `serve` is called, and a worker's own children not. */
export const PRIMARY_PID = '_DEWBERRY_PRIMARY';

/** The application may use the channel too, so each message is keyed by `dewberry`. */
export type FromWorker =
  | { dewberry: 'ready' }
  | { dewberry: 'failed'; message: string }
  | { dewberry: 'report'; stats: Stats; observations: Observation[] }
  | { dewberry: 'bus'; frame: ToBoard }
  | { dewberry: 'close' }
  | { dewberry: 'done' };

export type ToWorker =
  | { dewberry: 'drain'; quiet: number | undefined }
  | { dewberry: 'others'; stats: Stats }
  | { dewberry: 'bus'; frame: FromBoard }
  | { dewberry: 'exit' };
