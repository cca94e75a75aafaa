import { BadRequest, type Problem } from '../http/errors.js';

type Segment = PropertyKey | { readonly key: PropertyKey };
export type Complaint = { readonly message: string; readonly path?: readonly Segment[] | undefined };
export type Verdict<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Complaint[] };

/** The part of Standard Schema, version 1 (standardschema.dev), that is used here. */
export interface Schema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export interface Issue {
  /** Such as `items.0.name`; empty for the data as a whole. */
  path: string;
  message: string;
}

/** A megabyte of bad items would otherwise be answered with dozens of megabytes. */
const MAX_ISSUES = 1000;

/**
 * The 400 that `clean` throws.
 * @example error(400, (req, err) => form(req.data, err instanceof ValidationError ? err.issues : []));
 */
export class ValidationError extends BadRequest {
  readonly issues: Issue[];

  constructor(issues: Issue[]) {
    const told = issues.slice(0, 10).map(lineOf);
    super([...told, ...(issues.length > told.length ? [`and ${issues.length - told.length} more`] : [])].join('; '));
    this.issues = issues.slice(0, MAX_ISSUES);
  }

  override toJSON(): Problem {
    return { ...super.toJSON(), issues: this.issues };
  }
}

export function checkSchema(schema: Schema, taker: string): void {
  if (typeof schema?.['~standard']?.validate !== 'function')
    throw new TypeError(`${taker} takes a Standard Schema, such as one from zod, valibot or arktype`);
}

export function issuesOf(complaints: readonly Complaint[]): Issue[] {
  return Array.from(complaints, (complaint) => ({ path: keysOf(complaint).join('.'), message: complaint.message }));
}

export function lineOf({ path, message }: Issue): string {
  return path ? `${path}: ${message}` : message;
}

export function keysOf({ path = [] }: Complaint): string[] {
  return Array.from(path, (segment) => String(typeof segment === 'object' ? segment.key : segment));
}

interface ZodParser {
  safeParseAsync?(value: unknown): Promise<{ data?: unknown; error?: { issues: Complaint[] } }>;
}

/**
 * Gives a function that gives, or promises, a schema's verdict. zod's `validate` starts an async refinement, drops it and
 * starts over, so a zod schema that has once promised is from then on run as async from the start.
 */
export function validatorOf(schema: Schema & ZodParser): (value: unknown) => unknown {
  let isAsync = false;
  return (value) => {
    if (isAsync && schema.safeParseAsync)
      return schema
        .safeParseAsync(value)
        .then(({ data, error }) => (error ? { issues: error.issues } : { value: data }));
    const verdict = schema['~standard'].validate(value);
    isAsync = verdict instanceof Promise && Reflect.get(schema['~standard'], 'vendor') === 'zod';
    return verdict;
  };
}
