import { inspect, isDeepStrictEqual } from 'node:util';
import type { Entry } from './declaration.js';
import { type IniValue, readValue } from './ini.js';
import { accepted, type Kind } from './option.js';
import type { Assignment } from './sources.js';
import { BadReference, substituting } from './substitution.js';

/** A value, or else a fault. The fault and the caution follow the option's name. */
export interface Reading {
  value?: unknown;
  fault?: string;
  caution?: string | undefined;
  /** The fault is that this other option, which is named with a `$`, has no value. */
  unset?: Entry | undefined;
}

type Read = (entry: Entry, assignment: Assignment | undefined) => Reading;

/** Gives a function that reads one assignment, or with none the default. A `$name` is that option's strongest value. */
export function readerOfValues(entries: Entry[], assignments: Assignment[]): Read {
  const strongest = new Map(assignments.map((assignment) => [assignment.entry, assignment]));
  const known = new Map<Entry, unknown>();
  const open: Entry[] = [];
  const lookUp = (named: Entry): unknown => {
    if (open.includes(named)) {
      const circle = [...open.slice(open.indexOf(named)), named].map(({ name }) => name).join(' uses ');
      throw new Circle(`cannot be worked out, as ${circle}`);
    }
    if (!known.has(named)) {
      open.push(named);
      try {
        known.set(named, attempt(named, strongest.get(named)).value);
      } catch (failure) {
        if (!(failure instanceof BadReference) || failure instanceof Circle) throw failure;
      } finally {
        open.pop();
      }
    }
    return known.get(named);
  };
  const attempt: Read = (entry, assignment) => {
    const { kind, spec } = entry.option;
    // An override is a value already, and is taken as it is.
    const substitutes = spec.substitute && assignment?.source !== 'override';
    if (!assignment && (!substitutes || spec.default === undefined)) return { value: copyOf(spec.default) };
    const given = assignment?.given ?? { value: spec.default };
    return valueIn(entry, substitutes ? substituting(entry, entries, lookUp) : kind, given);
  };
  return (entry, assignment) => {
    try {
      return attempt(entry, assignment);
    } catch (failure) {
      if (failure instanceof BadReference) return { fault: failure.message, unset: failure.unset };
      throw failure;
    }
  };
}

class Circle extends BadReference {}

function valueIn({ option: { spec } }: Entry, kind: Kind<unknown>, given: Assignment['given']): Reading {
  const checked = (raw: unknown, value: unknown, caution?: string): Reading => {
    if (value === '' && spec.required) return { fault: 'is required, and cannot be empty' };
    if (value !== undefined) return { value, caution };
    const got = inspect(raw, { maxStringLength: 80, compact: true, breakLength: Number.POSITIVE_INFINITY });
    return { fault: `must be ${kind.wanted}${spec.secret ? '' : `; got ${got}`}` };
  };
  if ('value' in given) return checked(given.value, accepted(kind, given.value));

  const { text, quoted, doubt }: IniValue =
    'ini' in given ? readValue(given.ini, kind.itemized) : { text: `${given.text}`, quoted: true };
  if (kind.free && doubt) return { fault: `is ambiguous, as ${doubt}` };
  if (kind.free && !kind.itemized && !quoted && /^["']/.test(text)) {
    return {
      fault:
        'is ambiguous, as it starts with a quote that does not close at its end: put it in the other kind of quotes',
    };
  }
  return checked(text, kind.parse(kind.free ? text : text.trim()), kind.caution?.(text));
}

/** Each load has its own copy of a default, unless a copy would not be the same thing, as with a URL or a class. */
function copyOf(value: unknown): unknown {
  try {
    const copy = structuredClone(value);
    return isDeepStrictEqual(copy, value) ? copy : value;
  } catch {
    return value;
  }
}
