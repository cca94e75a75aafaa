import { type Group, groupsOf, partsOf, sequence, type Term, walk } from './syntax.js';

/**
 * An extra group around a branch or a turn of a repeat. JavaScript forgets the captures of earlier turns and RE2
 * keeps them; where the mark last matched tells which captures are current. `resets` lists those that it forgets.
 */
export type Marked = Group & { resets: number[] };

const MAX_TERMS = 2000;

/** Rewrites a pattern so that RE2's rules give JavaScript's result, or throws the reason why they cannot. */
export function portable(pattern: Term): Term {
  for (const term of walk(pattern)) {
    if (term.kind === 'look')
      throw new Error('it has a lookaround (other than a lookahead without groups, straight after ^)');
    if (term.kind === 'reference') throw new Error('it has a backreference');
    if (term.kind === 'opaque') throw new Error(`it has a class of strings, ${term.raw}`);
    if (term.kind === 'edge' && !term.plain) throw new Error(`its flags change the meaning of ${term.raw}`);
  }
  return markBranches(withoutEmptyTurns(pattern), false);
}

/** The engines disagree about an optional turn that matches nothing, so each is made to consume something. */
function withoutEmptyTurns(term: Term): Term {
  if (!('parts' in term)) return term;
  if (term.kind !== 'repeat') return withParts(term, term.parts.map(withoutEmptyTurns));
  const body = withoutEmptyTurns(term.parts[0]);
  if (!canBeEmpty(body)) return { ...term, parts: [mark(body, body)] };
  if (term.min > 100) throw new Error('it is too large');
  const required = Array.from({ length: term.min }, () => mark(body, body));
  const consuming = variants(body).filter((variant) => !canBeEmpty(variant));
  if (term.max === term.min || consuming.length === 0) return bounded(sequence(required));
  const turn = mark({ kind: 'choice', parts: consuming }, body);
  return bounded(sequence([...required, { ...term, min: 0, max: term.max - term.min, parts: [turn] }]));
}

/** Splits a term into alternatives, in order of preference, each of which always or never consumes. */
function variants(term: Term): Term[] {
  if (!canBeEmpty(term)) return [term];
  switch (term.kind) {
    case 'choice':
      return term.parts.flatMap((part) => variants(part));
    case 'group':
      return variants(term.parts[0]).map((part) => ({ ...term, parts: [part] }));
    case 'repeat': {
      const some = term.max > 0 ? [{ ...term, min: 1 }] : [];
      return term.greedy ? [...some, sequence([])] : [sequence([]), ...some];
    }
    case 'sequence': {
      const [first, ...others] = term.parts;
      if (!first) return [term];
      const rest = sequence(others);
      const all = variants(first).flatMap((head) =>
        (canBeEmpty(head) ? variants(rest) : [rest]).map((tail) => sequence([head, tail])),
      );
      return partsOf(bounded(sequence(all)));
    }
    default:
      return [term];
  }
}

function markBranches(term: Term, repeated: boolean): Term {
  if (!('parts' in term)) return term;
  const inRepeat = repeated || (term.kind === 'repeat' && term.max > 1);
  const parts = term.parts.map((part) => markBranches(part, inRepeat));
  if (term.kind !== 'choice' || !repeated) return withParts(term, parts);
  // An empty match at the seam between two turns could belong to either.
  if (parts.some((part) => canBeEmpty(part) && groupsOf(part).length > 0)) {
    throw new Error('it repeats a choice in which a branch with a group can match nothing');
  }
  return withParts(
    term,
    parts.map((part) => mark(part, sequence([]))),
  );
}

function mark(term: Term, forgotten: Term): Term {
  const resets = groupsOf(forgotten)
    .map(({ index }) => index)
    .filter((index) => index >= 0);
  if (resets.length === 0 && groupsOf(term).length === 0) return term;
  const marked: Marked = { kind: 'group', index: -1, raw: '', parts: [term], resets };
  return marked;
}

function canBeEmpty(term: Term): boolean {
  if (term.kind === 'char') return false;
  if (term.kind === 'choice') return term.parts.some(canBeEmpty);
  return (term.kind === 'repeat' && term.min === 0) || partsOf(term).every(canBeEmpty);
}

function withParts(term: Term, parts: Term[]): Term {
  return { ...term, parts } as Term; // Callers map parts one to one, so a one-part term stays one.
}

function bounded(term: Term): Term {
  if (walk(term).length > MAX_TERMS) throw new Error('it is too large');
  return term;
}
