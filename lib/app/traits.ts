import type { HeaderMap } from '../http/header-map.js';
import type { Limits } from '../http/limits.js';
import type { Request } from '../request/request.js';

export type AnyHandler = (...args: never[]) => unknown;

/** A handler as it is called. */
export type Run = (req: Request, ...args: unknown[]) => unknown;

/** How `dewberry/api` takes part in a route. */
export interface Terms {
  /** The `clean` stage. Whatever it gives, or promises, but `undefined` is the answer. */
  clean(req: Request): unknown;
  /** Is called once, and gives what is to run in the handler's place. */
  around(run: Run): Run;
}

/** What modifiers have said about a handler. */
export class Traits {
  headers: HeaderMap | undefined;
  status: number | undefined;
  name: string | undefined;
  limits: Partial<Limits> | undefined;
  timeout: number | undefined;
  terms: Terms | undefined;
}
