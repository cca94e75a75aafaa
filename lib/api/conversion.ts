import { emptyParams, isParams } from '../body/params.js';
import type { Json } from './json-schema.js';
import type { Shape, Shapes } from './shapes.js';

/** The fields that a schema has refused, as a tree of names. */
export interface Refused {
  here: boolean;
  readonly within: Map<string, Refused>;
}

/** Stands for a field and all that is in it. */
export const ALL: Refused = { here: true, within: new Map() };

const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const INDEX = /^\d+$/;
const BOOLEANS = new Map([
  ...['on', 'true', 'yes', '1'].map((word) => [word, true] as const),
  ...['off', 'false', 'no', '0'].map((word) => [word, false] as const),
]);

/** Turns the text of one request's fields into what a JSON Schema takes. What needs no change comes back itself. */
export class Conversion {
  readonly #shapes: Shapes;
  /** For each list that has been closed up, the index that each item was sent with. */
  readonly #sentAs = new WeakMap<object, string[]>();

  constructor(shapes: Shapes) {
    this.#shapes = shapes;
  }

  /** Gives `undefined` for a box that was left empty. */
  convert(value: unknown, shapes: readonly Shape[], refused: Refused): unknown {
    if (value instanceof File && value.name === '' && value.size === 0) return undefined;
    if (shapes.some(({ types }) => types === undefined)) return value;
    const [lists, groups] = [ofType(shapes, 'array'), ofType(shapes, 'object')];
    // A union names no field of the alternative that was meant, or only the one that tells them apart.
    const scope = lists.length + groups.length > 1 || (refused.here && groups.length === 0) ? ALL : refused;
    if (isParams(value) && groups.length > 0) return this.#group(value, groups, scope);
    if (typeof value === 'string') {
      if (ofType(shapes, 'string').some(({ values }) => values?.includes(value) ?? true)) return value;
      const read = scalarOf(value, shapes);
      if (read !== value) return read;
    }
    if (
      lists.length > 0 &&
      (typeof value === 'string' || value instanceof File || Array.isArray(value) || isParams(value))
    )
      return this.#list(value, lists, scope);
    // A hidden field stands before a checkbox, to be sent when that is off.
    if (Array.isArray(value) && value.length === 2 && takes(shapes, 'boolean')) {
      const [off, on] = value.map((item) =>
        typeof item === 'string' ? BOOLEANS.get(item.toLowerCase() || 'off') : item,
      );
      if (off === false && on === true) return true;
    }
    return value;
  }

  /** The path of a converted field, as the form spelled it. */
  pathAsSent(converted: unknown, path: readonly string[]): string[] {
    let holder = Object(converted);
    return path.map((key) => {
      const sent = this.#sentAs.get(holder)?.[Number(key)] ?? key;
      holder = Object(holder[key]);
      return sent;
    });
  }

  #group(group: Json, offered: readonly Shape[], refused: Refused): Json {
    const shapes = offered.length > 1 ? this.#likeliest(group, offered) : offered;
    const required = shapes[0]?.required.filter((name) => shapes.every((shape) => shape.required.includes(name))) ?? [];
    let result = group;
    for (const name of refused === ALL ? new Set([...Object.keys(group), ...required]) : refused.within.keys()) {
      const member = shapes.flatMap((shape) => this.#member(shape, name, shapes.length > 1));
      const sent = group[name];
      let value = sent === undefined ? sent : this.convert(sent, member, refused.within.get(name) ?? ALL);
      // A blank that the schema refuses is no choice at all, where it allows that.
      const isBlank = value === '' && refused.within.get(name)?.here;
      if (isBlank && (!required.includes(name) || takes(member, 'null'))) value = undefined;
      if (value === undefined && required.includes(name))
        value = sent !== undefined && takes(member, 'null') ? null : this.#unsent(member, []);
      if (value === sent) continue;
      if (result === group) result = Object.assign(emptyParams(), group);
      if (value === undefined) delete result[name];
      else result[name] = value;
    }
    return result;
  }

  #member({ properties, others }: Shape, name: string, isOneOfMany = false): readonly Shape[] {
    return this.#shapes(properties.get(name) ?? others ?? !isOneOfMany);
  }

  /** Narrows a union: by its fixed values, then by what each alternative requires, then by the most fields known. */
  #likeliest(group: Json, offered: readonly Shape[]): readonly Shape[] {
    const agrees = (shape: Shape, name: string): boolean => {
      const member = this.#member(shape, name);
      if (member.some(({ values }) => !values)) return true;
      const sent = group[name];
      if (sent === undefined && !shape.required.includes(name)) return true;
      const value = typeof sent === 'string' ? this.convert(sent, member, ALL) : (sent ?? false);
      return member.some(({ values }) => values?.includes(value));
    };
    const isMet = (shape: Shape, name: string): boolean =>
      name in group || this.#unsent(this.#member(shape, name), []) !== undefined;
    const scores = [
      (shape: Shape) => -[...shape.properties.keys()].filter((name) => !agrees(shape, name)).length,
      (shape: Shape) => Number(shape.required.every((name) => isMet(shape, name))),
      (shape: Shape) => [...shape.properties.keys()].filter((name) => name in group).length,
    ];
    return scores.reduce((left, score) => {
      const marks = left.map(score);
      const best = Math.max(...marks);
      return left.filter((_, at) => marks[at] === best);
    }, offered);
  }

  /** What a browser means by sending nothing: a checkbox that is off, no choice of many, or a group of only those. */
  #unsent(shapes: readonly Shape[], around: readonly Shape[]): unknown {
    const [shape, ...more] = shapes.filter(({ types }) => types?.join() !== 'null');
    const isOnly = (type: string): boolean =>
      [shape, ...more].every(
        (one) => one?.types?.includes(type) && one.types.every((is) => is === type || is === 'null'),
      );
    if (isOnly('boolean')) return false;
    if (isOnly('array')) return [];
    if (!shape || !isOnly('object') || more.length > 0 || around.includes(shape)) return undefined;
    const members = shape.required.map((name) => [name, this.#unsent(this.#member(shape, name), [...around, shape])]);
    if (members.some(([, value]) => value === undefined)) return undefined;
    return Object.assign(emptyParams(), Object.fromEntries(members));
  }

  /** Whether a group's keys tell items apart, as `0` and a script's `new1` do, or are the fields of one item. */
  #holdsItems(group: Json, lists: readonly Shape[]): boolean {
    const items = lists.flatMap(({ items }) => this.#shapes(items));
    const isRow = (key: string): boolean =>
      isParams(group[key]) && !items.some(({ properties }) => properties.has(key));
    return Object.keys(group).every((key) => INDEX.test(key) || isRow(key));
  }

  #list(value: unknown, shapes: readonly Shape[], refused: Refused): unknown[] {
    const fixed = Math.max(...shapes.map(({ prefixItems }) => prefixItems.length));
    const isIndexed = Array.isArray(value) || (isParams(value) && this.#holdsItems(value, shapes));
    const sent = isIndexed ? new Map(Object.entries(Object(value))) : new Map([['0', value]]);
    // A tuple's places are kept. Other gaps are closed, so that a large index costs nothing.
    for (let at = 0; at < fixed && isParams(value) && isIndexed; at++)
      if (!sent.has(`${at}`)) sent.set(`${at}`, undefined);
    const items: unknown[] = [];
    const keys: string[] = [];
    const rank = (key: string): number => (INDEX.test(key) ? Number(key) : Number.MAX_VALUE);
    const sorted = [...sent].sort(([a], [b]) => rank(a) - rank(b));
    const last = sorted.findLastIndex(([, given]) => typeof given !== 'string' || given.trim() !== '');
    for (const [at, [key, given]] of sorted.entries()) {
      const place = shapes.flatMap(({ prefixItems, items: rest }) => this.#shapes(prefixItems[items.length] ?? rest));
      const scope = refused === ALL || !Array.isArray(value) ? ALL : refused.within.get(key);
      let item = scope && given !== undefined ? this.convert(given, place, scope) : given;
      if (item === undefined && takes(place, 'null')) item = null;
      else if (item === undefined && items.length < fixed) item = this.#unsent(place, []);
      // An empty box keeps its place, or the values after it would pass for those of other rows.
      else if (item === undefined && (given instanceof File || at > last)) continue;
      items.push(item);
      keys.push(this.#sentAs.get(Object(value))?.[Number(key)] ?? key);
    }
    if (Array.isArray(value) && value.length === items.length && items.every((item, at) => item === value[at]))
      return value;
    this.#sentAs.set(items, keys);
    return items;
  }
}

function scalarOf(text: string, shapes: readonly Shape[]): unknown {
  const [isNumber, isBoolean] = [takes(shapes, 'number'), takes(shapes, 'boolean')];
  const word = text.trim();
  if (word === '') return isNumber || isBoolean ? undefined : text;
  if (isNumber && NUMBER.test(word)) {
    const number = Number(word);
    // A long id would quietly become another.
    if (/[.e]/i.test(word) ? Number.isFinite(number) : Number.isSafeInteger(number)) return number;
  }
  return isBoolean ? (BOOLEANS.get(word.toLowerCase()) ?? text) : text;
}

function ofType(shapes: readonly Shape[], type: string): Shape[] {
  return shapes.filter(({ types }) => types?.includes(type));
}

function takes(shapes: readonly Shape[], type: string): boolean {
  return shapes.some(({ types }) => types?.includes(type));
}
