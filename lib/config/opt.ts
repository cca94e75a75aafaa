import type { Bounds, TextRules } from './kinds.js';
import * as kinds from './kinds.js';
import { accepted, type Kind, type Option, type OptionSpec } from './option.js';

/** Declares an option. With a default, or if it is required, its value is never `undefined`. */
interface Maker<Value, Rules = unknown> {
  (spec: OptionSpec<Value> & Rules & ({ default: Value } | { required: true })): Option<Value>;
  (spec?: OptionSpec<Value> & Rules): Option<Value | undefined>;
}

type Certain<Value> = { default: Value } | { required: true };
type Text<Choice extends string> = OptionSpec<NoInfer<Choice>> &
  Omit<TextRules, 'choices'> & { choices?: readonly Choice[] };
type Items<Item, Value> = OptionSpec<NoInfer<Value>> & { of?: Option<Item | undefined> };
type Custom<Value> = OptionSpec<NoInfer<Value>> & { wanted: string; parse(text: string): Value | undefined };

interface Opt {
  string<const Choice extends string = string>(spec: Text<Choice> & Certain<string>): Option<NoInfer<Choice>>;
  string<const Choice extends string = string>(spec?: Text<Choice>): Option<NoInfer<Choice> | undefined>;
  integer: Maker<number, Bounds>;
  float: Maker<number, Bounds>;
  boolean: Maker<boolean>;
  port: Maker<number, Bounds>;
  hostname: Maker<string>;
  ip: Maker<string, { version?: 4 | 6 }>;
  /** A host name or an IP address. */
  hostAddress: Maker<string>;
  uri: Maker<string, { schemes?: readonly string[] }>;
  /** `10-20`, with both ends included. */
  range: Maker<{ min: number; max: number }, Bounds>;
  /** `a, b`. The items are strings, unless `of` is another option. */
  list<Item = string>(spec: Items<Item, Item[]> & Certain<unknown>): Option<NoInfer<Item>[]>;
  list<Item = string>(spec?: Items<Item, Item[]>): Option<NoInfer<Item>[] | undefined>;
  /** `a:1, b:2`. */
  dict<Item = string>(
    spec: Items<Item, Record<string, Item>> & Certain<unknown>,
  ): Option<Record<string, NoInfer<Item>>>;
  dict<Item = string>(spec?: Items<Item, Record<string, Item>>): Option<Record<string, NoInfer<Item>> | undefined>;
  /** A string that may be set several times. */
  repeated: Maker<string[], TextRules>;
  /** Any other type. `parse` gives `undefined` for text that is not what `wanted` says. */
  custom<Value>(spec: Custom<Value> & Certain<unknown>): Option<NoInfer<Value>>;
  custom<Value>(spec: Custom<Value>): Option<NoInfer<Value> | undefined>;
}

function maker<Rules>(kindFor: (rules: Rules) => Kind<unknown>): (spec?: Rules & OptionSpec<unknown>) => Option {
  return (spec = Object()) => {
    const kind = kindFor(spec);
    if (spec.default === undefined) return { kind, spec };
    const value = accepted(kind, spec.default);
    if (value === undefined)
      throw new TypeError(`An option's default must be ${kind.wanted}${spec.secret ? '' : `; got ${spec.default}`}`);
    return { kind, spec: { ...spec, default: value } };
  };
}

/** @example opt.integer({ default: 20, min: 1, max: 100, help: 'Rows on a page.' }); */
export const opt = {
  string: maker(kinds.string),
  integer: maker((bounds: Bounds) => kinds.integer(bounds)),
  float: maker(kinds.float),
  boolean: maker(() => kinds.boolean),
  port: maker(({ min = 0, max = 65_535 }: Bounds) => kinds.integer({ min, max }, 'port')),
  hostname: maker(() => kinds.hostname),
  ip: maker(({ version }: { version?: 4 | 6 }) => kinds.ip(version)),
  hostAddress: maker(() => kinds.hostAddress),
  uri: maker(({ schemes }: { schemes?: readonly string[] }) => kinds.uri(schemes)),
  range: maker(kinds.range),
  list: maker(({ of }: { of?: Option }) => kinds.list(of?.kind ?? kinds.string({}))),
  dict: maker(({ of }: { of?: Option }) => kinds.dict(of?.kind ?? kinds.string({}))),
  repeated: maker(kinds.repeated),
  custom: maker(({ wanted, parse }: Custom<unknown>) => ({
    type: 'value',
    wanted,
    parse,
    accept: (value) => (typeof value === 'object' && !Array.isArray(value) ? value : parse(String(value))),
  })),
} as Opt; // One function serves the overloads of each, which differ only in what they promise of the value.
