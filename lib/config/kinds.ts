import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { accepted, formatted, type Kind } from './option.js';

export interface Bounds {
  min?: number;
  max?: number;
}

export interface TextRules {
  choices?: readonly string[];
  regex?: RegExp;
  minLength?: number;
  maxLength?: number;
}

function within(value: number, { min = Number.NEGATIVE_INFINITY, max = Number.POSITIVE_INFINITY }: Bounds): boolean {
  return value >= min && value <= max;
}

function span({ min, max }: Bounds): string {
  if (min !== undefined && max !== undefined) return ` from ${min} to ${max}`;
  return min !== undefined ? ` of at least ${min}` : max !== undefined ? ` of at most ${max}` : '';
}

export function string({ choices, regex, minLength, maxLength }: TextRules): Kind<string> {
  const length = { min: minLength, max: maxLength };
  const size =
    minLength === 1 && maxLength === undefined ? ', not empty' : span(length) && `${span(length)} characters`;
  const text = `text${size}${regex ? ` that matches ${regex}` : ''}`;
  return {
    type: 'string',
    wanted: choices ? `one of ${choices.join(', ')}` : text,
    free: !choices,
    rules: { choices, regex: regex?.source, minLength, maxLength },
    parse(value: string): string | undefined {
      if (choices)
        return (
          choices.find((choice) => choice === value) ??
          choices.find((choice) => choice.toLowerCase() === value.toLowerCase())
        );
      return within([...value].length, length) && (!regex || value.search(regex) >= 0) ? value : undefined;
    },
  };
}

export function integer({ min, max }: Bounds, type = 'integer'): Kind<number> {
  return {
    type,
    wanted: `a whole number${span({ min, max })}`,
    rules: { min, max },
    parse: (text) =>
      /^[+-]?\d+$/.test(text) && Number.isSafeInteger(+text) && within(+text, { min, max }) ? +text : undefined,
  };
}

export function float({ min, max }: Bounds): Kind<number> {
  const written = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
  return {
    type: 'float',
    wanted: `a number${span({ min, max })}, with a point before any decimals`,
    rules: { min, max },
    parse: (text) => (written.test(text) && Number.isFinite(+text) && within(+text, { min, max }) ? +text : undefined),
  };
}

export const boolean: Kind<boolean> = {
  type: 'boolean',
  wanted: 'true or false (or yes/no, on/off, 1/0)',
  parse: (text) => (/^(?:1|yes|true|on)$/i.test(text) ? true : /^(?:0|no|false|off)$/i.test(text) ? false : undefined),
};

/** RFC 1123, and the underscores that container names have. A last label of digits would be a mistyped address. */
function isHostname(text: string): boolean {
  const name = (/^[ -~]*$/.test(text) || /[\s/?#@:%\\]/.test(text) ? text : domainToASCII(text)).replace(/\.$/, '');
  const labels = name.split('.');
  return (
    name.length <= 253 &&
    labels.every((label) => /^(?!-)[\w-]{1,63}(?<!-)$/.test(label)) &&
    !/^\d+$/.test(labels.at(-1) ?? '')
  );
}

export const hostname: Kind<string> = {
  type: 'hostname',
  wanted: 'a host name',
  parse: (text) => (isHostname(text) ? text : undefined),
};

export function ip(version?: 4 | 6): Kind<string> {
  return {
    type: 'ip',
    wanted: `an IP${version ? `v${version}` : ''} address`,
    rules: { version },
    parse(text: string): string | undefined {
      const address = text.replace(/^\[(.*)\]$/, '$1');
      return isIP(address) && isIP(address) === (version ?? isIP(address)) ? address : undefined;
    },
  };
}

export const hostAddress: Kind<string> = {
  type: 'host',
  wanted: 'a host name or an IP address',
  parse: (text) => ip().parse(text) ?? hostname.parse(text),
};

export function uri(schemes?: readonly string[]): Kind<string> {
  return {
    type: 'uri',
    wanted: `a URI${schemes ? ` that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}` : ', such as https://example.com'}`,
    rules: { schemes },
    parse(text: string): string | undefined {
      const scheme = /^([a-z][\w+.-]*):\/\/\S+$/i.exec(text)?.[1]?.toLowerCase();
      return scheme && URL.canParse(text) && (!schemes || schemes.includes(scheme)) ? text : undefined;
    },
    accept(value: unknown): string | undefined {
      return typeof value === 'string' || value instanceof URL ? this.parse(String(value)) : undefined;
    },
  };
}

export function range({ min, max }: Bounds): Kind<Required<Bounds>> {
  const end = integer({ min, max });
  const between = (low: number | undefined, high: number | undefined): Required<Bounds> | undefined =>
    low !== undefined && high !== undefined && low <= high ? { min: low, max: high } : undefined;
  return {
    type: 'range',
    wanted: `a range such as 10-20, of whole numbers${span({ min, max })}`,
    rules: { min, max },
    parse(text: string): Required<Bounds> | undefined {
      const [, low = '', high = low] = /^(-?\d+)(?:\s*-\s*(-?\d+))?$/.exec(text) ?? [];
      return between(end.parse(low), end.parse(high));
    },
    accept: (value) => between(accepted(end, Object(value).min), accepted(end, Object(value).max)),
    format: (value) => `${value.min}-${value.max}`,
  };
}

function all<Value>(values: (Value | undefined)[] | undefined): Value[] | undefined {
  return values?.every((value) => value !== undefined) ? values : undefined;
}

/** Splits at commas outside quotes. A quote counts only where an item, or the value of a pair, begins. */
function itemsOf(text: string): string[] {
  const items = text.match(/(?=[^,])(?:\s*(?:[^,:"'\s][^,:"']*:\s*)?(?:"[^"]*"|'[^']*'))?[^,]*/g) ?? [];
  return items.map((item) => item.trim()).filter(Boolean);
}

function unquoted(item: string): string | undefined {
  return /^["']/.test(item) ? /^(?:"([^"]*)"|'([^']*)')$/.exec(item)?.slice(1).join('') : item;
}

function quoted(item: string): string {
  return /^$|^\s|\s$|[,"'“”„‘’#;]/.test(item) ? (item.includes('"') ? `'${item}'` : `"${item}"`) : item;
}

function parseItem<Item>(kind: Kind<Item>, item: string): Item | undefined {
  const text = unquoted(item);
  return text === undefined ? undefined : kind.parse(text);
}

export function list<Item>(of: Kind<Item>): Kind<Item[]> {
  return {
    type: 'list',
    wanted: `a list with commas between its items, each ${of.wanted}`,
    free: of.free,
    itemized: true,
    rules: { of: { type: of.type, ...of.rules } },
    parse: (text) => all(itemsOf(text).map((item) => parseItem(of, item))),
    accept: (value) => all(Array.isArray(value) ? value.map((item) => accepted(of, item)) : undefined),
    // In a file, quotes around everything only mark where the list ends, so a lone quoted item is given a comma.
    format: (items) =>
      items
        .map((item) => quoted(formatted(of, item)))
        .join(', ')
        .replace(/^(?:"[^"]*"|'[^']*')$/, '$&,'),
  };
}

export function dict<Item>(of: Kind<Item>): Kind<Record<string, Item>> {
  const from = (pairs: [string, Item | undefined][]): Record<string, Item> | undefined => {
    const whole = pairs.filter((pair): pair is [string, Item] => pair[0] !== '' && pair[1] !== undefined);
    return new Map(whole).size === pairs.length ? Object.fromEntries(whole) : undefined;
  };
  const pairOf = (item: string): [string, Item | undefined] => {
    const colon = item.indexOf(':');
    return [item.slice(0, Math.max(colon, 0)).trim(), parseItem(of, item.slice(colon + 1).trim())];
  };
  return {
    type: 'dict',
    wanted: `pairs such as a:1, b:2, with no key twice and each value ${of.wanted}`,
    free: of.free,
    itemized: true,
    rules: { of: { type: of.type, ...of.rules } },
    parse: (text) => from(itemsOf(text).map(pairOf)),
    accept: (value) =>
      typeof value === 'object' && value !== null && !Array.isArray(value)
        ? from(Object.entries(value).map(([key, item]) => [key, accepted(of, item)]))
        : undefined,
    format: (pairs) =>
      Object.entries(pairs)
        .map(([key, item]) => `${key}:${quoted(formatted(of, item))}`)
        .join(', '),
  };
}

export function repeated(rules: TextRules): Kind<string[]> {
  const item = string(rules);
  return {
    ...list(item),
    type: 'repeated',
    wanted: item.wanted,
    itemized: false,
    repeats: true,
    parse: (text) => all([item.parse(text)]),
  };
}
