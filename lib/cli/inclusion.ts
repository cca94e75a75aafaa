import { ANYTHING, type CharSet, contains } from '../routing/char-set.js';
import type { Term } from '../routing/syntax.js';

/** A state of an automaton. It reads one character of `set`, or else moves for free, perhaps only at one end of the path. */
interface State {
  id: number;
  next: State[];
  set?: CharSet;
  only?: string;
}

const MAX_STATES = 3000;
const MAX_PAIRS = 3000;
/** `.` leaves these out, and nobody writes a route for them. */
const LINE_ENDS = [0x0a, 0x0d, 0x2028, 0x2029];

/** Whether `wide` is found in every path that `narrow` is found in. Where that is not plain, the answer is no. */
export function includes(wide: Term, narrow: Term): boolean {
  const [outer, inner] = [automatonOf(wide, false), automatonOf(narrow, true)];
  const states = [...outer.states, ...inner.states];
  if (states.length > MAX_STATES) return false;
  // Between two of these codes, every character is treated alike.
  const cuts = [
    ...states.flatMap(({ set = [] }) => set.flatMap(([low, high]) => [low, high + 1])),
    ...LINE_ENDS.map((code) => code + 1),
  ];
  const codes = [...new Set(cuts)].filter((code) => code < 0xffff && !LINE_ENDS.includes(code));
  const read = (from: State[], code: number): State[] =>
    closure(
      from.flatMap(({ set, next }) => (set && contains(set, code) ? next : [])),
      [],
    );

  const pairs = new Map([['', [closure([outer.start], ['^']), closure([inner.start], ['^'])] as const]]);
  for (const [key, [wideAt, narrowAt]] of pairs) {
    const ends = key === '' ? ['^', '$'] : ['$'];
    if (closure(narrowAt, ends).includes(inner.end) && !closure(wideAt, ends).includes(outer.end)) return false;
    if (pairs.size > MAX_PAIRS) return false;
    for (const code of codes) {
      const pair = [read(wideAt, code), read(narrowAt, code)] as const;
      pairs.set(
        pair
          .map((list) =>
            list
              .map(({ id }) => id)
              .sort()
              .join(),
          )
          .join('|'),
        pair,
      );
    }
  }
  return true;
}

function closure(from: State[], ends: string[]): State[] {
  const reached = new Set(from);
  for (const { set, only, next } of reached)
    if (!set && (!only || ends.includes(only))) for (const state of next) reached.add(state);
  return [...reached];
}

/** What an automaton cannot do, such as a lookaround, is taken to match anything if `generous`, and otherwise nothing. */
function automatonOf(pattern: Term, generous: boolean): { start: State; end: State; states: State[] } {
  const states: State[] = [];
  const add = (next: State[], more: Partial<State> = {}): State => {
    const state = { id: states.length, next, ...more };
    states.push(state);
    return state;
  };
  const loop = (body: Term, then: State): State => {
    const state = add([then]);
    state.next.push(build(body, state));
    return state;
  };
  const any: Term = { kind: 'char', set: ANYTHING, raw: '' };
  const build = (term: Term, then: State): State => {
    if (states.length > MAX_STATES) return then;
    if (term.kind === 'char') return add([then], { set: term.set });
    if (term.kind === 'sequence' || term.kind === 'group')
      return term.parts.reduceRight((next, part) => build(part, next), then);
    if (term.kind === 'choice') return add(term.parts.map((part) => build(part, then)));
    if (term.kind === 'edge' && term.plain && /^[$^]$/.test(term.raw)) return add([then], { only: term.raw });
    if (term.kind !== 'repeat')
      return !generous ? add([]) : term.kind === 'look' || term.kind === 'edge' ? then : loop(any, then);
    const [body] = term.parts;
    const endless = term.max === Number.POSITIVE_INFINITY;
    let state = endless ? loop(body, then) : then;
    for (let count = Math.min(endless ? term.min : term.max, MAX_STATES); count > 0; count--) {
      state = add(count > term.min ? [build(body, state), then] : [build(body, state)]);
    }
    return state;
  };
  const end = add([]);
  return { start: loop(any, build(pattern, loop(any, end))), end, states };
}
