import { inspect } from 'node:util';
import { dict, list, repeated } from './collections.js';
import type { Bounds, TextRules } from './kinds.js';
import * as kinds from './kinds.js';
import { accepted, type Kind, type Option, type OptionSpec } from './option.js';
import { checkRules, type Rule } from './rules.js';

/** Declares an option. With a default, or if it is required, its value is never `undefined`. */
interface Maker<Value, Rules = unknown> {
  (spec: OptionSpec<Value> & Rules & ({ default: Value } | { required: true })): Option<Value>;
  (spec?: OptionSpec<Value> & Rules): Option<Value | undefined>;
}

type Certain<Value> = { default: Value } | { required: true };
type Choices<Value> = { choices?: readonly Value[] };
type Text<Choice extends string> = OptionSpec<NoInfer<Choice>> & TextRules & Choices<Choice>;
type Items<Item, Value> = OptionSpec<NoInfer<Value>> & { of?: Option<Item | undefined> };
type Custom<Value> = OptionSpec<NoInfer<Value>> & { wanted: string; parse(text: string): Value | undefined };

interface Opt {
  string<const Choice extends string = string>(spec: Text<Choice> & Certain<string>): Option<NoInfer<Choice>>;
  string<const Choice extends string = string>(spec?: Text<Choice>): Option<NoInfer<Choice> | undefined>;
  integer: Maker<number, Bounds & Choices<number>>;
  float: Maker<number, Bounds & Choices<number>>;
  boolean: Maker<boolean>;
  port: Maker<number, Bounds & Choices<number>>;
  hostname: Maker<string, Choices<string>>;
  ip: Maker<string, { version?: 4 | 6 } & Choices<string>>;
  /** A host name or an IP address. */
  hostAddress: Maker<string, Choices<string>>;
  uri: Maker<string, { schemes?: readonly string[] } & Choices<string>>;
  /** `10-20`, with both ends included. */
  range: Maker<{ min: number; max: number }, Bounds>;
  /** `a, b` or `[a, b]`. The items are strings, unless `of` is another option. */
  list<Item = string>(spec: Items<Item, Item[]> & Certain<unknown>): Option<NoInfer<Item>[]>;
  list<Item = string>(spec?: Items<Item, Item[]>): Option<NoInfer<Item>[] | undefined>;
  /** `a:1, b:2` or `{a:1, b:2}`. */
  dict<Item = string>(
    spec: Items<Item, Record<string, Item>> & Certain<unknown>,
  ): Option<Record<string, NoInfer<Item>>>;
  dict<Item = string>(spec?: Items<Item, Record<string, Item>>): Option<Record<string, NoInfer<Item>> | undefined>;
  /** A string that may be set several times. */
  repeated: Maker<string[], TextRules & Choices<string>>;
  /** Any other type. `parse` gives `undefined`, or throws, for text that is not what `wanted` says. */
  custom<Value>(spec: Custom<Value> & Certain<unknown>): Option<NoInfer<Value>>;
  custom<Value>(spec: Custom<Value>): Option<NoInfer<Value> | undefined>;
}

type Spec = OptionSpec<unknown> & Choices<unknown> & { of?: Option };

/** Makes options of one type. `rules` are those that `kindFor` enforces. */
function maker<Rules>(
  type: string,
  rules: Rule[],
  kindFor: (rules: Rules) => Kind<unknown>,
): (spec?: Rules & Spec) => Option {
  return (given = Object()) => {
    checkRules(type, rules, given);
    const kind = kindFor(given);
    // What is true of the items' text is true of the collection's.
    const { secret, substitute } = given.of?.spec ?? {};
    const spec = { ...given, ...(secret && { secret }), ...(substitute && { substitute }) };
    // A default that names another option is checked when that one is known.
    if (spec.default === undefined || (spec.substitute && inspect(spec.default, WHOLE).includes('$')))
      return { kind, spec };
    const value = accepted(kind, spec.default);
    if (value === undefined)
      throw new TypeError(`An option's default must be ${kind.wanted}${spec.secret ? '' : `; got ${spec.default}`}`);
    return { kind, spec: { ...spec, default: value } };
  };
}

/** The same for a type of single values, which can have `choices`. */
function single<Rules>(
  type: string,
  rules: Rule[],
  kindFor: (rules: Rules) => Kind<unknown>,
): (spec?: Rules & Spec) => Option {
  return maker(type, ['choices', ...rules], (spec: Rules & Spec) => kinds.among(kindFor(spec), spec.choices));
}

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null };
const TEXT: Rule[] = ['regex', 'minLength', 'maxLength'];
const BOUNDS: Rule[] = ['min', 'max'];

/** @example opt.integer({ default: 20, min: 1, max: 100, help: 'Rows on a page.' }); */
export const opt = {
  string: single('string', TEXT, kinds.string),
  integer: single('integer', BOUNDS, (bounds: Bounds) => kinds.integer(bounds)),
  float: single('float', BOUNDS, kinds.float),
  boolean: maker('boolean', [], () => kinds.boolean),
  port: single('port', BOUNDS, ({ min = 0, max = 65_535 }: Bounds) => kinds.integer({ min, max }, 'port')),
  hostname: single('hostname', [], () => kinds.hostname),
  ip: single('ip', ['version'], ({ version }: { version?: 4 | 6 }) => kinds.ip(version)),
  hostAddress: single('hostAddress', [], () => kinds.hostAddress),
  uri: single('uri', ['schemes'], ({ schemes }: { schemes?: readonly string[] }) => kinds.uri(schemes)),
  range: maker('range', BOUNDS, kinds.range),
  list: maker('list', ['of'], ({ of }: Spec) => list(of?.kind ?? kinds.string({}))),
  dict: maker('dict', ['of'], ({ of }: Spec) => dict(of?.kind ?? kinds.string({}))),
  repeated: maker('repeated', ['choices', ...TEXT], (spec: TextRules & Spec) =>
    repeated(kinds.among(kinds.string(spec), spec.choices)),
  ),
  custom: maker('custom', ['parse', 'wanted'], ({ wanted, parse }: Custom<unknown>) => {
    if (!parse) throw new TypeError('opt.custom needs parse, a function from text to the value');
    const read = (text: string): unknown => {
      try {
        return parse(text);
      } catch {
        // What was thrown may quote the text, which may be a secret.
        return undefined;
      }
    };
    return {
      type: 'value',
      wanted,
      parse: read,
      accept: (value) => (typeof value === 'object' && !Array.isArray(value) ? value : read(String(value))),
    };
  }),
} as Opt; // One function serves the overloads of each, which differ only in what they promise of the value.
