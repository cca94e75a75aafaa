import type { HTTPError } from '../http/errors.js';
import type { Request } from '../request/request.js';
import type { Captures } from '../routing/captures.js';
import type { PatternSource } from '../routing/pattern.js';
import { type Action, actionOf } from './action.js';
import { decorated } from './modifiers.js';
import type { Registry } from './registry.js';
import type { AnyHandler } from './traits.js';

/** A function that answers a request. `Args` are the pattern's captures. */
export type Handler<Args extends readonly unknown[] = string[]> = (req: Request, ...args: Args) => unknown;

/** A method may declare the `Request<Data>` that `clean` gives it. */
type Method<Args extends readonly unknown[]> = (req: Request<never>, ...args: Args) => unknown;

/** Registers a handler, as a decorator of either kind or as a call, and gives the same handler back. */
export interface Decorator<Args extends readonly unknown[]> {
  <Declared extends Method<Args>>(method: Declared, context: ClassMethodDecoratorContext): Declared;
  <Declared extends Method<Args>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Declared>,
  ): void;
  <Given extends Handler<Args>>(handler: Given): Given;
}

/** `get`, `post` and their like. */
export interface Verb {
  <const Source extends PatternSource>(pattern: Source): Decorator<Captures<Source>>;
  <const Source extends PatternSource>(pattern: Source, handler: Handler<Captures<Source>>): Handler<Captures<Source>>;
}

export interface AnyVerb {
  <const Source extends PatternSource>(
    methods: string | readonly string[],
    pattern: Source,
  ): Decorator<Captures<Source>>;
  <const Source extends PatternSource>(
    methods: string | readonly string[],
    pattern: Source,
    handler: Handler<Captures<Source>>,
  ): Handler<Captures<Source>>;
}

export interface ErrorPage {
  (status?: number): Decorator<[error: HTTPError]>;
  (status: number, handler: Handler<[error: HTTPError]>): Handler<[error: HTTPError]>;
  (handler: Handler<[error: HTTPError]>): Handler<[error: HTTPError]>;
}

export interface Before extends Verb, Decorator<[]> {
  (): Decorator<[]>;
}

/**
 * Makes the function that stands after `@`, or calls it at once if the handler is already given in `rest`.
 * A static method is added when its class is defined, and an instance method by `register`.
 */
export function declare(registry: Registry, add: (action: Action) => void, rest: unknown[]): unknown {
  const decorator = (...args: unknown[]): unknown => {
    const handler = decorated(args);
    const [target, context] = args;
    const bound = (method: AnyHandler, self: unknown): void => add(actionOf(handler, method.bind(self)));
    const defer = (name: string, methodOf: (instance: object) => AnyHandler | undefined): void => {
      const serve = (instance: object): boolean => {
        const method = methodOf(instance);
        if (method) bound(method, instance);
        return method !== undefined;
      };
      registry.methods.push({ name, served: false, serve });
      registry.unchecked = true;
    };

    if (typeof context === 'string' || typeof context === 'symbol') {
      const owns = (instance: object): boolean => Object.prototype.isPrototypeOf.call(target, instance);
      if (typeof target === 'function') bound(handler, target);
      else defer(String(context), (instance) => (owns(instance) ? Reflect.get(instance, context) : undefined));
      return args[2];
    }
    if (!isMethodContext(context)) add(actionOf(handler));
    else {
      const instances = new WeakSet<object>();
      context.addInitializer(function () {
        if (context.static) bound(context.access.get(this), this);
        else instances.add(this);
      });
      if (!context.static)
        defer(String(context.name), (instance) => (instances.has(instance) ? context.access.get(instance) : undefined));
    }
    return handler;
  };
  return rest.length === 0 ? decorator : decorator(...rest);
}

export function register(registry: Registry, instance: object): void {
  const served = registry.methods.filter((method) => method.serve(instance));
  if (served.length === 0) {
    throw new TypeError(
      "register() takes an instance whose methods carry this app's decorators, and found no such method",
    );
  }
  for (const method of served) method.served = true;
}

function isMethodContext(value: unknown): value is ClassMethodDecoratorContext<object, () => unknown> {
  if (typeof value === 'function')
    throw new TypeError('A route takes one handler. For what runs ahead of it, see before() and use()');
  return typeof value === 'object' && value !== null && 'addInitializer' in value;
}
