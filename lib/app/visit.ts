import type { Exchange, Scope } from '../http/exchange.js';
import type { UrlArgument, UrlTarget } from '../http/request.js';
import { logFailure } from './log.js';
import type { Traits } from './modifiers.js';
import type { Registry } from './registry.js';
import { urlFor } from './urls.js';

/** A request's stay in one app. Entering a mounted app starts another, inside this one. */
export class Visit implements Scope {
  readonly registry: Registry;
  path: string;
  readonly mount: string;
  readonly parent: Visit | undefined;
  /** The modifiers of the hook or handler that is running: a guard's answer must not get the route's headers. */
  traits: Traits | undefined;

  constructor(registry: Registry, path: string, mount: string, parent: Visit | undefined) {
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

  report(exchange: Exchange, what: string, failure: unknown): void {
    const { logger } = this.registry;
    if (this.parent && logger === console) this.parent.report(exchange, what, failure);
    else logFailure(logger, exchange, what, failure);
  }

  /** Runs work with the request seen from this app, and then from where it was. */
  during<Result>(exchange: Exchange, work: () => Result | Promise<Result>): Result | Promise<Result> {
    const previous = exchange.scope;
    if (previous === this) return work();
    exchange.enter(this);
    const result = work();
    if (result instanceof Promise) return result.finally(() => exchange.enter(previous));
    exchange.enter(previous);
    return result;
  }
}
