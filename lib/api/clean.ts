import { type AnyClass, type Argument, modifier } from '../app/modifier.js';
import type { Request } from '../request/request.js';
import { contractOf } from './contract.js';
import type { Schema } from './schema.js';

/** A modifier that also gives `req.data` its type. */
export type Cleaner<Input, Output> = Argument<Output> & {
  <Method extends (req: Request<Output>, ...args: never[]) => unknown>(
    method: Method,
    context: ClassMethodDecoratorContext,
  ): Method;
  <Method extends (req: Request<Output>, ...args: never[]) => unknown>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
  <Args extends readonly unknown[], Result>(
    handler: (req: Request<Output>, ...args: Args) => Result,
  ): (req: Request, ...args: Args) => Result;
  <Class extends AnyClass>(target: Class, context?: ClassDecoratorContext): Class;
  /** The same for a function of `services`. @example services({ sum: clean(Pair).service(({ a, b }) => a + b) }); */
  service<Result>(work: (data: Output, req: Request) => Result): (data: Input, req: Request) => Result;
};

/**
 * Validates the body, or the query where the method has none, and puts the result in `req.data`.
 * @example post('^sum$', clean(Pair), (req) => ({ sum: req.data.a + req.data.b }));
 */
export function clean<Input, Output>(schema: Schema<Input, Output>): Cleaner<Input, Output> {
  if (typeof schema?.['~standard']?.validate !== 'function') {
    throw new TypeError('clean() takes a Standard Schema, such as one from zod, valibot or arktype');
  }
  const attach = modifier({
    name: 'clean()',
    single: { of: schema, advice: 'join the schemas into one' },
    apply(traits) {
      contractOf(traits).schema = schema;
    },
  });
  // The handler comes back as it is; only what the types say of its data changes.
  return Object.assign(attach, { service: attach }) as Cleaner<Input, Output>;
}
