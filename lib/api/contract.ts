import { type AnyHandler, type Modifier, modifier, type Traits, traitsOf } from '../app/modifiers.js';
import { type HTTPError, isHTTPError } from '../http/errors.js';
import { parseFields } from '../http/params.js';
import type { Request } from '../http/request.js';
import type { Formats } from './formats.js';
import { unsupported } from './negotiation.js';
import { type Schema, validated } from './schema.js';

/** What the modifiers of this entry have said about a handler. One object applies them, so their order is fixed. */
export class Contract {
  schema: Schema | undefined;
  expected: readonly number[] | undefined;
  formats: Formats | undefined;
  /** Set for a service, which takes JSON and nothing else. It refuses by throwing. */
  admit: ((req: Request) => Promise<void>) | undefined;

  async call(req: Request, handler: () => unknown): Promise<unknown> {
    const { exchange } = req;
    exchange.isApi = true;
    await this.admit?.(req);
    const render = await this.formats?.negotiate(req);
    if (this.schema) exchange.body.data = await validated(this.schema, await inputOf(req));
    // A malformed query is the client's 400 here, where inside the handler it would pass for an undeclared one.
    if (this.expected) void req.params;
    try {
      const value = await handler();
      if (isHTTPError(value)) throw value;
      return render ? await render(value) : value;
    } catch (failure) {
      throw isHTTPError(failure) && !this.#allows(failure) && failure !== exchange.body.refusal
        ? new Error(`The handler answered ${failure.status}, and declares only expects(${this.expected?.join(', ')})`, {
            cause: failure,
          })
        : failure;
    }
  }

  #allows({ status }: HTTPError): boolean {
    return !this.expected || status < 400 || status === 500 || this.expected.includes(status);
  }
}

export function contractOf(traits: Traits): Contract {
  const contract = traits.wrapper instanceof Contract ? traits.wrapper : new Contract();
  traits.wrapper = contract;
  return contract;
}

/** Gives a route's handler the modifiers of the function that it stands in for. */
export function inherit(handler: AnyHandler, original: AnyHandler): Traits {
  const source = traitsOf(original);
  return Object.assign(traitsOf(handler), source, { wrapper: Object.assign(new Contract(), source.wrapper) });
}

export function takesQuery(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'DELETE' || method === 'OPTIONS';
}

async function inputOf(req: Request): Promise<unknown> {
  const { exchange, method, data } = req;
  if (takesQuery(method) && (data === undefined || method === 'GET' || method === 'HEAD'))
    return parseFields(req.query, exchange.limits);
  if (data === undefined && (await req.bytes()).length > 0) throw unsupported(req, ['application/json']);
  return data;
}

/**
 * Declares the errors that a handler answers with. Any other status from 400 up becomes a logged 500.
 * @example get('^notes/(\\d+)$', expects(404)((req, id) => notes.get(id) ?? new NotFound()));
 */
export function expects(...statuses: number[]): Modifier {
  if (!statuses.every((status) => Number.isInteger(status) && status >= 400 && status <= 999)) {
    throw new RangeError(`expects() takes statuses from 400 to 999; got ${statuses.join(', ')}`);
  }
  return modifier((traits) => {
    const contract = contractOf(traits);
    contract.expected = [...(contract.expected ?? []), ...statuses];
  });
}
