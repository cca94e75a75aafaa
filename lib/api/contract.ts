import { type Modifier, modifier } from '../app/modifier.js';
import { isRefusal } from '../app/refusal.js';
import { after } from '../app/thenable.js';
import type { Run, Terms, Traits } from '../app/traits.js';
import { type HTTPError, isHTTPError } from '../http/errors.js';
import type { Request } from '../request/request.js';
import type { Formats } from './negotiation.js';
import type { Validation } from './validation.js';

/** What the modifiers of this entry have said about a handler. One object applies them, so their order is fixed. */
export class Contract implements Terms {
  readonly traits: Traits;
  validation: Validation | undefined;
  expected: readonly number[] | undefined;
  formats: Formats | undefined;
  /** Set for a service, which takes JSON and nothing else. It refuses by throwing. */
  admit: ((req: Request) => Promise<void>) | undefined;

  constructor(traits: Traits) {
    this.traits = traits;
  }

  clean(req: Request): unknown {
    const { admit, formats, validation } = this;
    const { unread } = this.traits;
    if (!admit && !formats && !unread) return this.#validate(req);
    // Under `unread`, hooks and guards have had the body untouched. It is read now only if its data is called for.
    const reads = !unread || admit !== undefined || validation !== undefined;
    const steps = [
      () => unread && reads && req.exchange.hasBody() && req.exchange.body.parse(),
      () => admit?.(req),
      () => formats?.negotiate(req, reads),
      () => after(this.#validate(req), (page) => (page && formats ? formats.render(req, page) : page)),
    ];
    return steps.reduce<unknown>((done, step) => after(done, step), undefined);
  }

  around(run: Run): Run {
    const { expected, formats } = this;
    if (!expected && !formats) return run;
    return async (req, ...captures) => {
      try {
        const value = await run(req, ...captures);
        if (isHTTPError(value)) throw value;
        return formats ? await formats.render(req, value) : value;
      } catch (failure) {
        if (
          !isHTTPError(failure) ||
          this.#allows(failure) ||
          isRefusal(failure) ||
          failure === req.exchange.body.refusal
        )
          throw failure;
        const message = `The handler answered ${failure.status}, and declares only expects(${expected?.join(', ')})`;
        throw new Error(message, { cause: failure });
      }
    };
  }

  #validate(req: Request): unknown {
    // A malformed query is the client's 400 here, where inside the handler it would pass for an undeclared one.
    if (this.expected) void req.params;
    return this.validation?.run(req);
  }

  #allows({ status }: HTTPError): boolean {
    return !this.expected || status < 400 || status === 500 || this.expected.includes(status);
  }
}

export function contractOf(traits: Traits): Contract {
  traits.terms ??= new Contract(traits);
  return traits.terms as Contract; // Nothing else sets it, though it may be from another installed copy.
}

/**
 * Declares the errors that a handler answers with. Any other status from 400 up becomes a logged 500.
 * @example get('^notes/(\\d+)$', expects(404), (req, id) => notes.get(id) ?? new NotFound());
 */
export function expects(...statuses: number[]): Modifier {
  if (!statuses.every((status) => Number.isInteger(status) && status >= 400 && status <= 999)) {
    throw new RangeError(`expects() takes statuses from 400 to 999; got ${statuses.join(', ')}`);
  }
  return modifier({
    name: 'expects()',
    apply(traits) {
      const contract = contractOf(traits);
      contract.expected = [...(contract.expected ?? []), ...statuses];
    },
  });
}
