import { inspect, isDeepStrictEqual } from 'node:util';
import type { Entry } from './declaration.js';
import { accepted } from './option.js';
import { type ConfigProblem, suggestion } from './problems.js';
import { type Assignment, Reader, type Sources } from './sources.js';

export interface Resolved {
  entry: Entry;
  value: unknown;
  /** Such as `site.conf:12`, `--port`, `DEWBERRY_PORT`, `override` or `default`. */
  origin: string;
}

/** Gives each option its strongest value. Values that lose are checked too, as they will win one day. */
export function resolve(
  entries: Entry[],
  sources: Sources,
  shared: boolean,
): { values: Resolved[]; problems: ConfigProblem[] } {
  const reader = new Reader(entries, shared);
  const winners = new Map<Entry, Resolved & { source: Assignment['source'] }>();
  const mentioned = new Set<Entry>();
  const problems: ConfigProblem[] = [];

  for (const assignment of reader.read(sources)) {
    const { entry, source, place } = assignment;
    const { kind, spec } = entry.option;
    const read = valueIn(assignment);
    mentioned.add(entry);
    if ('fault' in read) {
      problems.push({ level: 'error', place, message: `${nameIn(assignment)} ${read.fault}` });
      continue;
    }
    const earlier = winners.get(entry);
    for (const warning of warningsOf(assignment))
      problems.push({ level: 'warning', place, message: `${nameIn(assignment)} ${warning}` });
    if (!earlier && !kind.repeats && !spec.secret && isDeepStrictEqual(read.value, spec.default)) {
      problems.push({ level: 'warning', place, message: `${nameIn(assignment)} is the same as the default` });
    }
    if (kind.repeats && earlier?.source === source && Array.isArray(earlier.value))
      earlier.value.push(...[read.value].flat());
    else winners.set(entry, { entry, value: read.value, origin: place || source, source });
  }

  for (const entry of entries) {
    const { required, default: fallback } = entry.option.spec;
    if (!required || fallback !== undefined || mentioned.has(entry)) continue;
    const ways = `${entry.flag}, ${entry.variable}, or ${entry.ini} in a file`;
    problems.push({ level: 'error', place: '', message: `${entry.name} is required: set ${ways}` });
  }
  return {
    values: entries.map(
      (entry) => winners.get(entry) ?? { entry, value: structuredClone(entry.option.spec.default), origin: 'default' },
    ),
    problems: inOrderOfPlace([...reader.problems, ...problems]),
  };
}

/** Warns of variables that have the prefix and belong to no option. */
export function strayVariables(entries: Entry[], prefix: string, env: NonNullable<Sources['env']>): ConfigProblem[] {
  const known = entries.flatMap(({ variable, old }) => (old ? [variable, old.variable] : variable));
  const hint = (name: string): string =>
    suggestion(
      name.slice(prefix.length),
      entries.map(({ variable }) => variable.slice(prefix.length)),
    ).replace('mean ', `mean ${prefix}`);
  return Object.keys(env)
    .filter((name) => prefix !== '' && name.startsWith(prefix) && !known.includes(name))
    .map((place) => ({ level: 'warning', place, message: `this variable sets no option${hint(place)}` }));
}

function nameIn({ source, spelling }: Assignment): string {
  return source === 'file' ? spelling.ini : spelling.name;
}

function valueIn({ entry, given }: Assignment): { value: unknown } | { fault: string } {
  const { kind, spec } = entry.option;
  if ('ini' in given && kind.free) {
    const { text, quoted, doubt } = given.ini;
    if (doubt) return { fault: `is ambiguous, as ${doubt}` };
    if (!kind.itemized && !quoted && /^["']/.test(text)) {
      return {
        fault:
          'is ambiguous, as it starts with a quote that does not close at its end: put it in the other kind of quotes',
      };
    }
  }
  const raw = 'value' in given ? given.value : 'text' in given ? given.text : given.ini.text;
  const value = 'value' in given ? accepted(kind, raw) : kind.parse(kind.free ? `${raw}` : `${raw}`.trim());
  if (value === '' && spec.required) return { fault: 'is required, and cannot be empty' };
  if (value !== undefined) return { value };
  return {
    fault: `must be ${kind.wanted}${spec.secret ? '' : `; got ${inspect(raw, { maxStringLength: 80, compact: true, breakLength: Number.POSITIVE_INFINITY })}`}`,
  };
}

function warningsOf({ entry, spelling }: Assignment): string[] {
  const { deprecated, advanced } = entry.option.spec;
  const warnings = spelling === entry ? [] : [`is deprecated: it is now called ${entry.name}`];
  if (deprecated) warnings.push(`is deprecated${deprecated === true ? '' : `: ${deprecated}`}`);
  if (advanced) warnings.push('is an advanced option, which few sites need to change');
  return warnings;
}

/** File by file and line by line, and then the rest. */
function inOrderOfPlace(problems: ConfigProblem[]): ConfigProblem[] {
  const { compare } = new Intl.Collator('en', { numeric: true });
  const rank = ({ place }: ConfigProblem): number => (/:\d+$/.test(place) ? 0 : place ? 1 : 2);
  return problems.length < 2
    ? problems
    : problems.sort((a, b) => rank(a) - rank(b) || (rank(a) === 0 ? compare(a.place, b.place) : 0));
}
