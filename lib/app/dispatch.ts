import { HTTPError, NotFound } from '../http/errors.js';
import type { Exchange } from '../http/exchange.js';
import { type Limits, overLimit } from '../http/limits.js';
import { decodePath, withoutLeadingSlashes } from '../http/path.js';
import { Reply } from '../http/reply.js';
import { engineLoading } from '../routing/linear.js';
import { capturesOf } from '../routing/pattern.js';
import { type Answer, answer, complete, isThenable } from './answer.js';
import { beforeDeadline } from './deadline.js';
import { fail, pageFor } from './failure.js';
import type { Traits } from './modifiers.js';
import type { Found, Registry, Route } from './registry.js';
import { Visit } from './visit.js';

/** Takes a request the whole way: middleware, match, read body, before hooks, handler, Reply, host. */
export function dispatch(exchange: Exchange, registry: Registry, entered?: (exchange: Exchange) => void): void {
  let path = withoutLeadingSlashes(exchange.rawPath);
  let refusal: unknown;
  try {
    if (exchange.rawPath.length > registry.limits.path) throw overLimit('path', registry.limits);
    path = decodePath(path);
  } catch (failure) {
    refusal = failure; // Middleware, such as a log, still sees the request.
  }
  const visit = new Visit(registry, path, '', undefined);
  exchange.enter(visit);
  entered?.(exchange);
  const reply = arrive(exchange, visit, refusal);
  if (reply instanceof Promise) reply.then((made) => exchange.send(made));
  else exchange.send(reply);
}

function arrive(exchange: Exchange, visit: Visit, refusal?: unknown): Answer {
  const { registry } = visit;
  if (registry.unchecked) registry.warnOfUnserved();
  exchange.limits = registry.limits;
  return pass(exchange, visit, 0, refusal);
}

function pass(exchange: Exchange, visit: Visit, index: number, refusal: unknown): Answer {
  const middleware = visit.registry.middleware[index];
  if (middleware === undefined) return refusal === undefined ? route(exchange, visit) : fail(exchange, visit, refusal);
  let inner: Promise<Reply> | undefined;
  const next = (): Promise<Reply> => {
    inner ??= Promise.resolve(pass(exchange, visit, index + 1, refusal));
    return inner;
  };
  const returned = (value: unknown): Answer =>
    value === undefined && inner ? inner : conclude(exchange, visit, value, undefined);
  try {
    const value = middleware(exchange.request, next);
    if (value === inner && inner) return inner;
    return isThenable(value)
      ? Promise.resolve(value).then(returned, (failure) => fail(exchange, visit, failure))
      : returned(value);
  } catch (failure) {
    return fail(exchange, visit, failure);
  }
}

function route(exchange: Exchange, visit: Visit): Answer {
  const loading = engineLoading();
  if (loading)
    return loading.then(
      () => route(exchange, visit),
      (failure) => fail(exchange, visit, failure),
    );
  const found = visit.registry.find(exchange.method, visit.path);
  if (found === undefined) return unmatched(exchange, visit);
  const { child, traits } = found.route;
  visit.traits = traits;
  try {
    if (child) return settle(exchange, visit, descend(exchange, visit, found, child));
    const reading = accept(exchange, visit, found);
    const { route: chosen } = found;
    if (traits.timeout !== undefined) {
      const work = after(reading, () => handle(exchange, visit, chosen));
      return settle(exchange, visit, isThenable(work) ? beforeDeadline(exchange, traits.timeout, work) : work);
    }
    if (reading === undefined) return respond(exchange, visit, chosen);
    return reading.then(
      () => respond(exchange, visit, chosen),
      (failure) => fail(exchange, visit, failure, traits),
    );
  } catch (failure) {
    return fail(exchange, visit, failure, visit.traits);
  }
}

function respond(exchange: Exchange, visit: Visit, route: Route): Answer {
  try {
    return settle(exchange, visit, handle(exchange, visit, route));
  } catch (failure) {
    return fail(exchange, visit, failure, visit.traits);
  }
}

function settle(exchange: Exchange, visit: Visit, value: unknown): Answer {
  if (!isThenable(value)) return conclude(exchange, visit, value, visit.traits);
  return Promise.resolve(value).then(
    (settled) => conclude(exchange, visit, settled, visit.traits),
    (failure) => fail(exchange, visit, failure, visit.traits),
  );
}

function unmatched(exchange: Exchange, visit: Visit): Answer {
  const allow = visit.registry.allowed(exchange.method, visit.path);
  if (allow !== undefined) {
    const message = `This path takes ${allow}`;
    return fail(
      exchange,
      visit,
      new HTTPError(exchange.method === 'OPTIONS' ? 204 : 405, message, { headers: { allow } }),
    );
  }
  if (!exchange.fallsThrough || pageFor(visit, 404, false)) return fail(exchange, visit, new NotFound());
  const reply = new Reply(404, null);
  reply.unmatched = true;
  return complete(exchange, reply, undefined);
}

/** Gives the request to its route, and starts to read the body if there is one to decode. */
function accept(exchange: Exchange, visit: Visit, { route, match }: Found): Promise<void> | undefined {
  exchange.route = route.pattern;
  exchange.routeMount = visit.mount;
  exchange.captures = capturesOf(match);
  if (route.traits.limits) {
    exchange.limits = limitsOf(visit.registry, route);
    if (exchange.rawPath.length > exchange.limits.path) throw overLimit('path', exchange.limits);
  }
  return exchange.hasBody() ? exchange.body.parse() : undefined;
}

function handle(exchange: Exchange, visit: Visit, route: Route): unknown {
  const { wrapper, timeout } = route.traits;
  // The usual request has no hooks, and is spared the closures that they need.
  if (visit.registry.hooks.length === 0 && !wrapper && timeout === undefined) return call(exchange, route);
  return handleGuarded(exchange, visit, route);
}

function handleGuarded(exchange: Exchange, visit: Visit, route: Route): unknown {
  const { traits } = route;
  const run = (): unknown => {
    if (traits.timeout !== undefined) exchange.signal.throwIfAborted();
    return call(exchange, route);
  };
  return guarded(exchange, visit, 0, () => {
    visit.traits = traits;
    return traits.wrapper ? traits.wrapper.call(exchange.request, run) : run();
  });
}

/** Equals `run(request, ...captures)`; a spread call is never inlined. */
function call({ request, captures }: Exchange, { run }: Route): unknown {
  if (captures.length === 0) return run(request);
  return captures.length === 1 ? run(request, captures[0]) : run(request, ...captures);
}

/** Enters a mounted app, behind the outer app's `before` hooks. Those get the body if an inner route will take it. */
function descend(exchange: Exchange, visit: Visit, { match }: Found, child: NonNullable<Route['child']>): unknown {
  const inner = new Visit(child.registry, visit.path.slice(match[0]?.length), visit.mount + child.mount, visit);
  const enter = (): Answer => inner.during(exchange, () => arrive(exchange, inner));
  if (visit.registry.hooks.length === 0) return enter();
  const limits = exchange.hasBody() ? innerLimits(child.registry, exchange.method, inner.path) : undefined;
  if (limits) exchange.limits = limits;
  return after(limits && exchange.body.parse(), () => guarded(exchange, visit, 0, enter));
}

function innerLimits(registry: Registry, method: string, path: string): Limits | undefined {
  const found = registry.find(method, path);
  if (!found?.route.child) return found && limitsOf(registry, found.route);
  return innerLimits(found.route.child.registry, method, path.slice(found.match[0]?.length));
}

function limitsOf(registry: Registry, route: Route): Limits {
  return { ...registry.limits, ...route.traits.limits };
}

/** Runs the `before` hooks from `index` on, and then `last`, unless one of them answers. */
function guarded(exchange: Exchange, visit: Visit, index: number, last: () => unknown): unknown {
  const hook = visit.registry.hooks[index];
  if (hook === undefined) return last();
  visit.traits = hook.traits;
  const match = hook.pattern ? hook.pattern.exec(visit.path) : [];
  const value = match === null ? undefined : hook.run(exchange.request, ...capturesOf(match));
  return after(value, (settled) =>
    settled === undefined || settled === null ? guarded(exchange, visit, index + 1, last) : settled,
  );
}

function after(value: unknown, then: (settled: unknown) => unknown): unknown {
  return isThenable(value) ? Promise.resolve(value).then(then) : then(value);
}

function conclude(exchange: Exchange, visit: Visit, value: unknown, traits: Traits | undefined): Answer {
  if (value instanceof Error) return fail(exchange, visit, value, traits);
  if (exchange.reply && value === exchange.reply) return exchange.reply;
  try {
    const reply = answer(exchange, value, traits?.status, traits);
    return reply instanceof Promise ? reply.catch((failure) => fail(exchange, visit, failure, traits)) : reply;
  } catch (failure) {
    return fail(exchange, visit, failure, traits);
  }
}
