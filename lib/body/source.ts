import type { Readable } from 'node:stream';
import type { Limits } from '../http/limits.js';

/** All that reading a body needs to know of its request. */
export interface BodySource {
  readonly limits: Limits;
  /** One request header, by its lower-case name. */
  header(name: string): string | undefined;
  hasBody(): boolean;
  /** The body, if the host has read it already. `type` is given if it is no longer what the header says. */
  hostBody(): { bytes: Buffer; type?: string } | undefined;
  input(): Readable;
  /** Runs the task once nothing can need the request's uploads. */
  cleanUp(task: () => Promise<void>): void;
}
