import { isDeepStrictEqual } from 'node:util';
import type { Entry } from './declaration.js';
import { shown } from './option.js';
import type { Resolved } from './resolution.js';
import type { Assignment } from './sources.js';

/** The values of a secret are masked here; read it from the settings. */
export interface Change {
  name: string;
  from: unknown;
  to: unknown;
}

/** What one `load` found. The settings are a view of `values`, which are changed in place. */
export interface Snapshot<Values> {
  /** What the sources said, so that an override can come and go without their being read again. */
  assignments: Assignment[];
  values: Resolved[];
  settings: Values;
}

/** How `next` differs from `held`, among the options that `counts`. */
export function changesOf(held: Resolved[], next: Resolved[], counts: (entry: Entry) => unknown): Change[] {
  return next.flatMap(({ entry, value }, index) => {
    const old = held[index]?.value;
    if (!counts(entry) || isDeepStrictEqual(old, value)) return [];
    return { name: entry.name, from: shown(entry.option, old), to: shown(entry.option, value) };
  });
}

/** Takes over the values of the options that `counts`, and gives what has changed. */
export function adopt(held: Resolved[], next: Resolved[], counts: (entry: Entry) => unknown): Change[] {
  const changes = changesOf(held, next, counts);
  for (const [index, { entry, value, origin }] of next.entries()) {
    const old = held[index];
    if (old && counts(entry)) Object.assign(old, isDeepStrictEqual(old.value, value) ? { origin } : { value, origin });
  }
  return changes;
}
