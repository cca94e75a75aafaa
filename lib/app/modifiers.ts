import { checkStatus } from '../http/errors.js';
import { HeaderMap } from '../http/header-map.js';
import { checkLimits, type Limits } from '../http/limits.js';
import { type AnyHandler, Traits } from './traits.js';

/** Attaches something to a handler, as a decorator or as a call, and gives the same handler back. */
export interface Modifier {
  <Handler extends AnyHandler>(handler: Handler, context?: ClassMethodDecoratorContext): Handler;
  <Method extends AnyHandler>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<Method>): void;
}

/** Rises whenever a modifier is applied, which outdates what has been worked out from the old ones. */
export let revision = 0;

const known = new WeakMap<AnyHandler, Traits>();

export function traitsOf(handler: AnyHandler): Traits {
  const traits = known.get(handler) ?? new Traits();
  known.set(handler, traits);
  return traits;
}

/** The function that a decorator was put on, in any of the three spellings. */
export function decorated([target, context, descriptor]: unknown[]): AnyHandler {
  const legacy = typeof context === 'string' || typeof context === 'symbol';
  const handler: unknown = legacy ? Object(descriptor).value : target;
  const kind: unknown = typeof context === 'object' ? Object(context).kind : undefined;
  if (typeof handler === 'function' && (kind === undefined || kind === 'method')) return handler as AnyHandler;
  throw new TypeError(
    `A handler is a function or a method; got ${kind ?? (legacy ? 'a field or an accessor' : typeof handler)}`,
  );
}

export function modifier(attach: (traits: Traits, handler: AnyHandler) => void): Modifier {
  return ((...args: unknown[]) => {
    const handler = decorated(args);
    revision++;
    attach(traitsOf(handler), handler);
    return args[2] ?? handler;
  }) as Modifier; // One function serves both overloads.
}

/**
 * Adds a header to the handler's responses, its redirects included.
 * @example get('^now$', header('Cache-Control', 'no-store')(() => Date.now()));
 */
export function header(name: string, value: string | number): Modifier {
  const added = new HeaderMap({ [name]: String(value) });
  return modifier((traits) => {
    const headers = new HeaderMap(added);
    if (traits.headers) headers.fill(traits.headers);
    traits.headers = headers;
  });
}

/** @example post('^notes$', status(201)((req) => save(req.data))); */
export function status(code: number): Modifier {
  checkStatus(code);
  return modifier((traits) => {
    traits.status = code;
  });
}

/**
 * Names the handler's routes, for `urlFor`.
 * @example get('^users/(\\d+)$', named('user')((req, id) => show(id)));
 */
export function named(name: string): Modifier {
  if (typeof name !== 'string' || name === '')
    throw new TypeError(`A route's name is a string with something in it; got ${JSON.stringify(name)}`);
  return modifier((traits) => {
    traits.name = name;
  });
}

/** @example post('^import$', limits({ body: 50 * 2 ** 20 })((req) => load(req.stream()))); */
export function limits(changes: Partial<Limits>): Modifier {
  const checked = checkLimits(changes);
  return modifier((traits) => {
    traits.limits = { ...traits.limits, ...checked };
  });
}

/**
 * Answers 503 and aborts `req.signal` if the handler has not returned in time.
 * @example get('^quote$', timeout(2000)((req) => fetch(source, { signal: req.signal })));
 */
export function timeout(ms: number): Modifier {
  if (!(ms > 0 && ms < 2 ** 31))
    throw new RangeError(`A timeout is a number of milliseconds, above 0 and below 2^31; got ${ms}`);
  return modifier((traits) => {
    traits.timeout = ms;
  });
}
