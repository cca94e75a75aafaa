import { isThenable } from '../app/thenable.js';
import { BadRequest, type Problem } from '../http/errors.js';

type Segment = PropertyKey | { readonly key: PropertyKey };
type Complaint = { readonly message: string; readonly path?: readonly Segment[] | undefined };
type Verdict<Output> =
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
    const told = issues.slice(0, 10).map(({ path, message }) => (path ? `${path}: ${message}` : message));
    super([...told, ...(issues.length > told.length ? [`and ${issues.length - told.length} more`] : [])].join('; '));
    this.issues = issues.slice(0, MAX_ISSUES);
  }

  override toJSON(): Problem {
    return { ...super.toJSON(), issues: this.issues };
  }
}

/** Hands on what the schema makes of a value, or throws its issues. It promises only if the schema does. */
export function validate(schema: Schema, value: unknown, use: (output: unknown) => void): void | Promise<void> {
  const judge = (verdict: Verdict<unknown>): void => {
    if (verdict.issues) throw new ValidationError(verdict.issues.map(issueOf));
    use(verdict.value);
  };
  const verdict = schema['~standard'].validate(value);
  return isThenable(verdict) ? Promise.resolve(verdict).then(judge) : judge(verdict);
}

function issueOf({ path = [], message }: Complaint): Issue {
  const keyOf = (segment: Segment): string => String(typeof segment === 'object' ? segment.key : segment);
  return { path: Array.from(path, keyOf).join('.'), message };
}

/** What the schema takes, as JSON Schema, if its library offers Standard JSON Schema and can say. */
export function jsonSchemaOf(schema: Schema): Record<string, unknown> | undefined {
  try {
    return Reflect.get(schema['~standard'], 'jsonSchema')?.input({ target: 'draft-2020-12' });
  } catch {
    return undefined; // The standard has a converter throw for a type that JSON lacks, such as a Date.
  }
}
