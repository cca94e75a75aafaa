import { isDeepStrictEqual } from 'node:util';
import { type Entry, spellingsOf } from './declaration.js';
import { type ConfigProblem, suggestion } from './problems.js';
import { type Assignment, Reader, type Sources } from './sources.js';
import { type Reading, readerOfValues } from './values.js';

export interface Resolved {
  entry: Entry;
  value: unknown;
  /** Such as `site.conf:12`, `--port`, `DEWBERRY_PORT`, `override` or `default`. */
  origin: string;
}

export interface Settled {
  values: Resolved[];
  problems: ConfigProblem[];
  /** Those of the problems that say only that something is not set. */
  missing: ConfigProblem[];
}

export interface Resolution extends Settled {
  /** What the sources said, before any `adjust`. */
  assignments: Assignment[];
  /** Those of the problems that say only that a name is not known. */
  unknown: ConfigProblem[];
}

/** Reads the sources and settles the values. If they are `shared` with other options, an unknown name is no fault. */
export function resolve(
  entries: Entry[],
  sources: Sources,
  shared: boolean,
  adjust = (assignments: Assignment[]): Assignment[] => assignments,
): Resolution {
  const reader = new Reader(entries, shared);
  const assignments = reader.read(sources);
  const { values, problems, missing } = settle(entries, adjust(assignments));
  // A file that could not be read may well set what seems to be missing.
  const sure = reader.hasUnread ? problems.filter((problem) => !missing.includes(problem)) : problems;
  const all = inOrderOfPlace([...reader.problems, ...sure]);
  return { values, problems: all, missing, assignments, unknown: reader.unknown };
}

/** Gives each option its strongest value. Values that lose are checked too, as they will win one day. */
export function settle(entries: Entry[], assignments: Assignment[]): Settled {
  const read = readerOfValues(entries, assignments);
  const winners = new Map<Entry, Resolved & { source: Assignment['source'] }>();
  const mentioned = new Set(assignments.map(({ entry }) => entry));
  const [problems, missing]: [ConfigProblem[], ConfigProblem[]] = [[], []];
  const isLacking = (entry: Entry): boolean =>
    Boolean(entry.option.spec.required) && entry.option.spec.default === undefined && !mentioned.has(entry);
  const refuse = (place: string, name: string, { fault, unset }: Reading): void => {
    // An option that is wrong, or is required, has a message of its own.
    if (unset && (mentioned.has(unset) || isLacking(unset) || unset.option.spec.default !== undefined)) return;
    const problem: ConfigProblem = { level: 'error', place, message: `${name} ${fault}` };
    problems.push(problem);
    if (unset) missing.push(problem);
  };

  for (const assignment of assignments) {
    const { entry, source, place } = assignment;
    const { kind, spec } = entry.option;
    const reading = read(entry, assignment);
    const { value, fault, caution } = reading;
    if (fault) {
      refuse(place, nameIn(assignment), reading);
      continue;
    }
    const earlier = winners.get(entry);
    for (const warning of [...warningsOf(assignment), ...(caution ? [caution] : [])])
      problems.push({ level: 'warning', place, message: `${nameIn(assignment)} ${warning}` });
    if (!earlier && !kind.repeats && !spec.secret && isDeepStrictEqual(value, spec.default)) {
      problems.push({ level: 'warning', place, message: `${nameIn(assignment)} is the same as the default` });
    }
    if (kind.repeats && source !== 'override' && earlier?.source === source && Array.isArray(earlier.value))
      earlier.value.push(...[value].flat());
    else winners.set(entry, { entry, value, origin: place || source, source });
  }

  const values = entries.map((entry): Resolved => {
    const winner = winners.get(entry);
    if (winner) return winner;
    const reading = read(entry, undefined);
    if (reading.fault && !mentioned.has(entry)) refuse('', `the default of ${entry.name}`, reading);
    if (isLacking(entry)) {
      const message = `${entry.name} is required: set ${entry.flag}, ${entry.variable}, or ${entry.ini} in a file`;
      const problem: ConfigProblem = { level: 'error', place: '', message };
      problems.push(problem);
      missing.push(problem);
    }
    return { entry, value: reading.value, origin: 'default' };
  });
  return { values, problems, missing };
}

/** Warns of variables that have the prefix and belong to no option. */
export function strayVariables(entries: Entry[], prefix: string, env: NonNullable<Sources['env']>): ConfigProblem[] {
  const known = entries.flatMap(spellingsOf).map(({ variable }) => variable);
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

function warningsOf({ entry, spelling }: Assignment): string[] {
  const { deprecated, advanced } = entry.option.spec;
  const warnings = spelling === entry ? [] : [`is deprecated: it is now called ${entry.name}`];
  if (deprecated) warnings.push(`is deprecated${deprecated === true ? '' : `: ${deprecated}`}`);
  if (advanced) warnings.push('is an advanced option, which few sites need to change');
  return warnings;
}

/** File by file and line by line, and then the rest. */
export function inOrderOfPlace(problems: ConfigProblem[]): ConfigProblem[] {
  const { compare } = new Intl.Collator('en', { numeric: true });
  const rank = ({ place }: ConfigProblem): number => (/:\d+$/.test(place) ? 0 : place ? 1 : 2);
  return problems.length < 2
    ? problems
    : problems.sort((a, b) => rank(a) - rank(b) || (rank(a) === 0 ? compare(a.place, b.place) : 0));
}
