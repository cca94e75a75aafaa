import type { Brackets } from './items.js';

/** What any option can be given. */
export interface OptionSpec<Value> {
  default?: Value;
  help?: string;
  required?: boolean;
  /** Masked wherever values are printed. */
  secret?: boolean;
  /** Listed last, and setting it gives a warning. */
  advanced?: boolean;
  /** `reload()` may change it. */
  mutable?: boolean;
  /** Setting it gives a warning, with this reason. */
  deprecated?: boolean | string;
  /** A name that it had, as `name` or `group.name`. That one still works, with a warning. */
  oldName?: string;
  /** A second, weaker environment variable, such as `PORT`. */
  env?: string;
  /** `$name` in its text or its default stands for the value of that option, and `$$` for a dollar sign. */
  substitute?: boolean;
}

/** How one type of value is read and written. */
export interface Kind<Value> {
  /** Such as `integer`. */
  type: string;
  /** What a value must be, to follow the words "must be". */
  wanted: string;
  /** Gives `undefined` for text that is no such value. It is `enclosed` if it is an item between brackets. */
  parse(text: string, enclosed?: boolean): Value | undefined;
  /** Why text that was read may have been meant otherwise, to follow the option's name. */
  caution?(text: string): string | undefined;
  /** The same for a value given in code. The default goes by way of its text. */
  accept?(value: unknown): Value | undefined;
  format?(value: Value): string;
  /** Any text is a value, so a `#` or a quote in a file may be meant as part of it. */
  free?: boolean;
  /** It has items, each of which may be quoted, and these may stand around them all. */
  itemized?: Brackets;
  /** Each time that it is set adds an item, of this kind. */
  repeats?: Kind<unknown>;
  /** The same collection, with a change to the kind of its items. */
  remade?(change: <Item>(of: Kind<Item>) => Kind<Item>): Kind<Value>;
  /** Its limits, for the JSON sample. */
  rules?: Record<string, unknown>;
}

/** One declared option. `Value` includes `undefined` unless it has a default or is required. */
export interface Option<Value = unknown> {
  /** @internal */
  readonly kind: Kind<unknown>;
  readonly spec: OptionSpec<Value>;
}

export const MASK = '****';

export function accepted<Value>(kind: Kind<Value>, value: unknown): Value | undefined {
  if (kind.accept) return kind.accept(value);
  return /^(?:string|number|boolean)$/.test(typeof value) ? kind.parse(String(value)) : undefined;
}

export function formatted<Value>(kind: Kind<Value>, value: Value): string {
  return kind.format ? kind.format(value) : String(value);
}

/** A value as it may be printed. */
export function shown({ spec }: Option, value: unknown): unknown {
  return spec.secret && value !== undefined ? MASK : value;
}
