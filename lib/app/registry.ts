import { TOKEN } from '../http/header-map.js';
import { DEFAULT_LIMITS, type Limits } from '../http/limits.js';
import type { Reply } from '../http/reply.js';
import type { Request } from '../request/request.js';
import type { Match } from '../routing/linear.js';
import { Pattern, type PatternSource } from '../routing/pattern.js';
import { suspicion } from '../routing/spelling.js';
import { Table } from '../routing/table.js';
import { type Action, actionOf } from './action.js';
import type { Logger } from './log.js';
import { revision } from './modifiers.js';
import { type Plan, planOf } from './plan.js';

/** Wraps routing and all that follows. Return a response, or nothing to keep the one from `next()`. */
export type Middleware = (req: Request, next: () => Promise<Reply>) => unknown;

export interface Route extends Action {
  /** `*` stands for any method. */
  method: string;
  pattern: Pattern;
  /** Set if the route hands everything under `mount` to another app. */
  child?: { registry: Registry; mount: string };
  plan: Plan | undefined;
}

export interface Found {
  route: Route;
  match: Match;
}

export function methodsOf(methods: string | readonly string[]): string[] {
  const list = [methods].flat();
  if (list.length === 0 || !list.every((method) => typeof method === 'string' && TOKEN.test(method))) {
    throw new TypeError(`Methods are given as 'GET', ['GET', 'POST'] or '*'; got ${JSON.stringify(methods)}`);
  }
  return list.map((method) => method.toUpperCase());
}

/** Everything that has been registered on one app. */
export class Registry {
  readonly table = new Table<Route>();
  /** By status; the page for every status is under `undefined`. */
  readonly pages = new Map<number | undefined, Action>();
  readonly hooks: (Action & { pattern: Pattern | undefined })[] = [];
  readonly middleware: Middleware[] = [];
  /** Instance methods, which wait for `register`. */
  readonly methods: { name: string; served: boolean; serve(instance: object): boolean }[] = [];
  readonly limits: Limits = { ...DEFAULT_LIMITS };
  debug = false;
  logger: Logger = console;
  /** Whether the warning about unregistered methods is still to be considered. */
  unchecked = false;
  #revision = 0;
  readonly #signatures = new Set<string>();

  compile(source: PatternSource): Pattern {
    const pattern = new Pattern(source);
    const doubt = typeof source === 'string' ? suspicion(source) : undefined;
    if (doubt) this.warn(doubt);
    return pattern;
  }

  addRoute(method: string, pattern: Pattern, action: Action, child?: Route['child']): void {
    const signature = `${method} /${pattern.source}/${pattern.flags}`;
    if (this.#signatures.has(signature)) this.warn(`${method} ${pattern.source} is registered twice; the first stays`);
    this.#signatures.add(signature);
    this.table.add(pattern.prefixes, { method, pattern, child, ...action, plan: undefined });
  }

  addHook(pattern: Pattern | undefined, action: Action): void {
    this.hooks.push({ ...action, pattern });
    this.#revision = -1;
  }

  planOf(route: Route): Plan {
    if (this.#revision !== revision) for (const each of this.table.values) each.plan = undefined;
    this.#revision = revision;
    route.plan ??= planOf(route, route.pattern, this.limits);
    return route.plan;
  }

  addPage(status: number | undefined, action: Action): void {
    if (this.pages.has(status)) this.warn(`error(${status ?? ''}) is registered twice; the first stays`);
    else this.pages.set(status, action);
  }

  mount(prefix: string, registry: Registry): void {
    const name = String(prefix).replace(/^\/+|\/+$/g, '');
    if (/^\^|[?#%*]|\/\//.test(name))
      throw new TypeError(`A mount prefix is a plain path, such as '/shop'; got ${prefix}`);
    if (Registry.#holds(registry, this)) throw new Error('An app cannot be mounted inside itself');
    // A second slash is no match: the inner app would drop it, and so see a path that the outer guards did not.
    const source = name ? `^${name.replace(/[$()+.[\\\]^{|}]/g, '\\$&')}(?:/(?!/)|$)` : '^';
    this.addRoute(
      '*',
      new Pattern(source),
      actionOf(() => {}),
      { registry, mount: name && `/${encodeURI(name)}` },
    );
  }

  /** The first route, in order of registration, that takes this method and path. HEAD falls back on GET. */
  find(method: string, path: string): Found | undefined {
    const candidates = this.table.candidates(path);
    const explicit = method === 'HEAD' ? firstOf(candidates, 'HEAD', path) : undefined;
    if (explicit?.route.method === 'HEAD') return explicit;
    return firstOf(candidates, method === 'HEAD' ? 'GET' : method, path);
  }

  /** The value of `Allow` for a path that `find` has failed on, or `undefined` if no method takes it. */
  allowed(method: string, path: string): string | undefined {
    let methods: Set<string> | undefined;
    for (const route of this.table.candidates(path)) {
      if (route.method === method || route.method === '*' || methods?.has(route.method) || !route.pattern.exec(path))
        continue;
      methods ??= new Set();
      methods.add(route.method);
      if (route.method === 'GET') methods.add('HEAD');
    }
    return methods && [...methods.add('OPTIONS')].join(', ');
  }

  warnOfUnserved(): void {
    this.unchecked = false;
    const names = new Set(this.methods.filter(({ served }) => !served).map(({ name }) => name));
    if (names.size === 0) return;
    this.warn(
      `These instance methods are not served: ${[...names].join(', ')}. Make them static, or call app.register(instance)`,
    );
  }

  warn(message: string): void {
    this.logger.warn(`dewberry: ${message}`);
  }

  static #holds(outer: Registry, other: Registry): boolean {
    return outer === other || outer.table.values.some(({ child }) => child && Registry.#holds(child.registry, other));
  }
}

function firstOf(routes: readonly Route[], method: string, path: string): Found | undefined {
  for (const route of routes) {
    if (route.method !== method && route.method !== '*') continue;
    const match = route.pattern.exec(path);
    if (match !== null) return { route, match };
  }
  return undefined;
}
