import { isIPv6 } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { enclosedItemsOf, itemsOf, nestedItemsOf, quoted, unquoted } from './items.js';
import { accepted, formatted, type Kind } from './option.js';

const KEY = /^[^:]*:/;

function all<Value>(values: (Value | undefined)[] | undefined): Value[] | undefined {
  return values?.every((value) => value !== undefined) ? values : undefined;
}

function parseItem<Item>(kind: Kind<Item>, item: string, enclosed: boolean): Item | undefined {
  const text = unquoted(item);
  return text === undefined ? undefined : kind.parse(text, enclosed);
}

/** The items of text with no brackets around it. One that is a collection may have its own, after any `key`. */
function bareItemsOf(text: string, { itemized }: Kind<unknown>, key = /^/): string[] {
  if (!itemized) return itemsOf(text);
  const nested = nestedItemsOf(text);
  const isWhole = (item: string): unknown => item.includes(',') && enclosedItemsOf(item.replace(key, ''), itemized);
  return nested?.some(isWhole) ? nested : itemsOf(text);
}

function cautionOf(of: Kind<unknown>, text: string, bracket: string, items: string[]): string | undefined {
  if (text.trimStart().startsWith(bracket) && !nestedItemsOf(text))
    return `starts with a ${bracket} that does not pair up, and so it is read as text: close it, or quote the item`;
  return items.map((item) => of.caution?.(item)).find(Boolean);
}

export function list<Item>(of: Kind<Item>): Kind<Item[]> {
  const from = (items: string[], enclosed: boolean): Item[] | undefined =>
    all(items.map((item) => parseItem(of, item, enclosed)));
  /** `[::1]` and `[a-z]` are sound items, and files hold them. A custom type may even take `[]` or `["a"]`. */
  const lone = (text: string): Item[] | undefined => {
    const [inner = ''] = enclosedItemsOf(text, '[]') ?? [];
    const isPlain = of.type === 'value' || (inner !== '' && (unquoted(inner) ?? inner) === inner);
    return isPlain && !text.includes(',') ? from([text.trim()], false) : undefined;
  };
  return {
    type: 'list',
    wanted: `a list with commas between its items, each ${of.wanted}`,
    free: of.free,
    itemized: '[]',
    rules: { of: { type: of.type, ...of.rules } },
    parse(text: string, enclosed = false): Item[] | undefined {
      const inner = enclosedItemsOf(text, '[]');
      if (!inner) return from(bareItemsOf(text, of), false);
      return (enclosed ? undefined : lone(text)) ?? from(inner, true);
    },
    caution(text: string): string | undefined {
      const inner = enclosedItemsOf(text, '[]');
      if (!inner) return cautionOf(of, text, '[', bareItemsOf(text, of));
      const kept = lone(text);
      // A custom type has taken the brackets, and might throw if it were asked again without them.
      if (!kept || of.type === 'value' || isIPv6(inner[0] ?? '')) return undefined;
      const other = from(inner, true);
      if (!other || isDeepStrictEqual(kept, other)) return undefined;
      return 'is one item in brackets, and so they are read as text: leave them out, or to keep them write "[item]",';
    },
    accept: (value) => all(Array.isArray(value) ? value.map((item) => accepted(of, item)) : undefined),
    // In a file, quotes around everything only mark where the list ends, so a lone quoted item is given a comma.
    format: (items) =>
      items
        .map((item) => quoted(formatted(of, item)))
        .join(', ')
        .replace(/^(?:"[^"]*"|'[^']*')$/, '$&,'),
    remade: (change) => list(change(of)),
  };
}

export function dict<Item>(of: Kind<Item>): Kind<Record<string, Item>> {
  const from = (pairs: [string, Item | undefined][]): Record<string, Item> | undefined => {
    const whole = pairs.filter((pair): pair is [string, Item] => pair[0] !== '' && pair[1] !== undefined);
    return new Map(whole).size === pairs.length ? Object.fromEntries(whole) : undefined;
  };
  /** Between braces a key may be quoted, as in JSON. */
  const halves = (item: string, enclosed: boolean): [key: string, value: string] => {
    const colon = item.indexOf(':', enclosed ? /^(?:"[^"]*"|'[^']*')/.exec(item)?.[0].length : 0);
    const key = item.slice(0, Math.max(colon, 0)).trim();
    return [enclosed ? (unquoted(key) ?? '') : key, item.slice(colon + 1).trim()];
  };
  return {
    type: 'dict',
    wanted: `pairs such as a:1, b:2, with no key twice and each value ${of.wanted}`,
    free: of.free,
    itemized: '{}',
    rules: { of: { type: of.type, ...of.rules } },
    parse(text: string): Record<string, Item> | undefined {
      const inner = enclosedItemsOf(text, '{}');
      const enclosed = inner !== undefined;
      const pairs = (inner ?? bareItemsOf(text, of, KEY)).map((item) => halves(item, enclosed));
      return from(pairs.map(([key, item]) => [key, parseItem(of, item, enclosed)]));
    },
    caution(text: string): string | undefined {
      const items = enclosedItemsOf(text, '{}') ? [] : bareItemsOf(text, of, KEY).map((item) => halves(item, false)[1]);
      return cautionOf(of, text, '{', items);
    },
    // An array or a Map would pass for an object, with other pairs than were meant.
    accept: (value) =>
      typeof value === 'object' && value !== null && !(Symbol.iterator in value)
        ? from(Object.entries(value).map(([key, item]) => [key, accepted(of, item)]))
        : undefined,
    format: (pairs) =>
      Object.entries(pairs)
        .map(([key, item]) => `${key}:${quoted(formatted(of, item))}`)
        .join(', '),
    remade: (change) => dict(change(of)),
  };
}

export function repeated<Item>(item: Kind<Item>): Kind<Item[]> {
  return {
    ...list(item),
    type: 'repeated',
    wanted: item.wanted,
    itemized: undefined,
    repeats: item,
    parse: (text) => all([item.parse(text)]),
    caution: undefined,
    remade: (change) => repeated(change(item)),
  };
}
