import type { Exchange, Scope } from '../request/exchange.js';
import type { UrlArgument, UrlTarget } from '../request/request.js';
import { logFailure } from './log.js';
import type { Plan } from './plan.js';
import type { Found, Registry } from './registry.js';
import type { Traits } from './traits.js';
import { urlFor } from './urls.js';

/** A request's stay in one app, and all that a stage is handed. Entering a mounted app starts another, inside this one. */
export class Visit implements Scope {
  readonly exchange: Exchange;
  readonly registry: Registry;
  path: string;
  readonly mount: string;
  readonly parent: Visit | undefined;
  /** Why the path cannot be matched. It waits for that stage, so that middleware, such as a log, sees the request. */
  badPath: unknown;
  /** These two are set by the match, and so are there for each stage after it. */
  found!: Found;
  plan!: Plan;
  /** The modifiers of whatever is answering: a hook's answer must not get the route's headers. */
  traits: Traits | undefined;
  /** When the route's timeout passes, by `performance.now()`. */
  deadline: number | undefined;

  constructor(exchange: Exchange, registry: Registry, path: string, mount: string, parent: Visit | undefined) {
    this.exchange = exchange;
    this.registry = registry;
    this.path = path;
    this.mount = mount;
    this.parent = parent;
  }

  /** This visit and those around it, innermost first. */
  get chain(): Visit[] {
    return [this, ...(this.parent?.chain ?? [])];
  }

  get debug(): boolean {
    return this.registry.debug || this.parent?.debug === true;
  }

  urlFor(target: UrlTarget, values: UrlArgument[]): string {
    return urlFor(this.chain, target, values);
  }

  report(what: string, failure: unknown): void {
    const { logger } = this.registry;
    if (this.parent && logger === console) this.parent.report(what, failure);
    else logFailure(logger, this.exchange.request, what, failure);
  }

  /** Runs work with the request seen from this app, and then from where it was. */
  during<Result>(work: () => Result | Promise<Result>): Result | Promise<Result> {
    const { exchange } = this;
    const previous = exchange.scope;
    if (previous === this) return work();
    exchange.enter(this);
    const result = work();
    if (result instanceof Promise) return result.finally(() => exchange.enter(previous));
    exchange.enter(previous);
    return result;
  }
}
