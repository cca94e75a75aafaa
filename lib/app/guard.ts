import { Forbidden } from '../http/errors.js';
import type { Html } from '../http/html.js';
import { type Content, isAnswer } from '../request/content.js';
import type { Request } from '../request/request.js';
import { effectOf, type Modifier, modifier } from './modifier.js';
import { insist } from './refusal.js';
import { after, isThenable } from './thenable.js';
import type { AnyHandler, Gate } from './traits.js';

/** A modifier that decides who may reach a handler. */
export type Guard<Value = unknown> = Modifier & {
  /** What the check gave for this request. Throws if this guard has not let the request in. */
  of(req: Request<unknown>): Value;
};

export interface GuardOptions {
  /** What messages and `dewberry routes` call it. */
  name?: string;
}

type Falsy = false | 0 | 0n | '' | null | undefined;

/** An error is told by its `stack`, as other objects have a name and a message too. */
type Admitted<Result> = Result extends Falsy | Response | Html | Content
  ? never
  : Result extends Error
    ? 'stack' extends keyof Result
      ? never
      : Result
    : Result;

/**
 * Makes a guard. If the check throws, or gives an error, a Fetch `Response`, `html` or `Content`, that is the answer.
 * A falsy result is a 403. Any other lets the request in, and `.of(req)` gives it.
 * @example const signedIn = guard((req) => users.get(req.session.user) ?? new Redirect('/login'));
 */
export function guard<Result>(
  check: (req: Request, ...captures: string[]) => Result,
  options: GuardOptions = {},
): Guard<Admitted<Awaited<Result>>> {
  if (typeof check !== 'function' || effectOf(check) || typeof options !== 'object' || 'kind' in options)
    throw new TypeError(
      'guard() takes a check, and gives the modifier: const signedIn = guard((req) => req.session.user)',
    );
  const run = check as (req: Request, ...captures: unknown[]) => unknown; // A group that took no part is `undefined`.
  const gate: Gate = {
    name: options.name ?? check.name,
    origin: {},
    admit(req, captures) {
      const result = captures.length === 0 ? run(req) : run(req, ...captures);
      if (!isThenable(result)) return judge(gate, req, result);
      return Promise.resolve(result).then((settled) => judge(gate, req, settled));
    },
  };
  Error.captureStackTrace(gate.origin, guard);
  const title = `The guard ${gate.name}`.trim();
  const of = (req: Request): Admitted<Awaited<Result>> => {
    const at = passOf(gate, req);
    if (at >= 0) return req.exchange.passes?.[at + 1] as Admitted<Awaited<Result>>; // As `judge` has found.
    throw new Error(
      `${title} has not let this request in, so of(req) has no value: put it on the route, ahead of this`,
    );
  };
  return Object.assign(
    modifier({ name: 'guard()', gate, anywhere: true }, (handler) => selfGuarding(gate, title, handler)),
    { of },
  );
}

/** Runs guards in turn. Gives, or promises, the answer of the first that refuses. */
export function firstRefusal(gates: readonly Gate[], req: Request, captures: readonly unknown[], from = 0): unknown {
  for (let at = from; at < gates.length; at++) {
    const refusal = gates[at]?.admit(req, captures);
    if (refusal === undefined) continue;
    if (!isThenable(refusal)) return refusal;
    return refusal.then((settled) => settled ?? firstRefusal(gates, req, captures, at + 1));
  }
  return undefined;
}

function judge(gate: Gate, { exchange }: Request, result: unknown): unknown {
  if (!result) return new Forbidden();
  if (isAnswer(result)) return result;
  if (exchange.passes) exchange.passes.push(gate, result);
  else exchange.passes = [gate, result];
  return undefined;
}

function passOf(gate: Gate, req: Request): number {
  return req?.exchange?.passes?.lastIndexOf(gate) ?? -1;
}

/** A function may be called by code that no route knows of, such as a wrapper. It then runs its guard itself. */
function selfGuarding(gate: Gate, title: string, handler: AnyHandler): AnyHandler {
  function guarded(this: unknown, ...args: unknown[]): unknown {
    const req = args.find(isRequest);
    if (!req) throw new TypeError(`${title} cannot run, as ${handler.name || 'its function'} was called without req`);
    if (passOf(gate, req) >= 0) return Reflect.apply(handler, this, args);
    const captures = args[0] === req ? args.slice(1) : req.exchange.captures;
    return after(
      insist(() => gate.admit(req, captures)),
      () => Reflect.apply(handler, this, args),
    );
  }
  return Object.defineProperties(guarded, { name: { value: handler.name }, length: { value: handler.length } });
}

function isRequest(value: unknown): value is Request {
  return typeof value === 'object' && value !== null && Reflect.get(value, 'exchange')?.request === value;
}
