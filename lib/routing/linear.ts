import type { RE2JS } from 're2js';
import { type CharSet, isUnicode } from './char-set.js';
import { isNarrow } from './cost.js';
import { type Marked, portable } from './portable.js';
import { groupsOf, isStart, sequence, type Term } from './syntax.js';

/** A match laid out as RegExp lays it out: the captures start at index 1. */
export type Match = ArrayLike<string | undefined>;

/** Fills in captures from RE2's offsets. `from` is where the enclosing turn of a repeat began. */
type Reader = (offsets: number[], from: number, found: (index: number, start?: number, end?: number) => void) => void;

const MAX_SOURCE = 200_000;
/** Without `u`, JavaScript sees the halves of a surrogate pair apart and RE2 does not, so each half gets a stand-in. */
const STAND_IN = 0x10000 - 0xd800;

let engine: typeof RE2JS | undefined;
let loading: Promise<void> | undefined;

/** Pending while re2js is on its way; a request waits for it before routing. */
export function engineLoading(): Promise<void> | undefined {
  return engine ? undefined : loading;
}

/**
 * Makes a matcher that gives RegExp's captures in linear time, or throws the reason why there is none.
 * The matcher gives `undefined` until re2js has loaded.
 */
export function linearMatcher(pattern: Term, flags: string): (path: string) => Match | null | undefined {
  const unicode = isUnicode(flags);
  const { conditions, rest } = splitConditions(pattern);
  const main = portable(rest);
  const tests = conditions.map(({ body, negate }) => ({ term: portable(body), negate }));
  if (!isNarrow({ kind: 'choice', parts: [main, ...tests.map(({ term }) => term)] })) {
    throw new Error('it has too many parts that can match at once');
  }
  const { search, read } = program(main, unicode);
  const checks = tests.map(({ term, negate }) => ({ search: program(term, unicode).search, negate }));
  const size = groupsOf(pattern).length + 1;

  if (!loading) {
    loading = import('re2js').then((module) => {
      engine = module.RE2JS;
    });
    loading.catch(() => {}); // Reported by each request that waits for it.
  }

  return (path) => {
    const loaded = engine;
    if (!loaded) return undefined;
    const text = unicode
      ? path
      : path.replace(/[\ud800-\udfff]/g, (half) => String.fromCodePoint(half.charCodeAt(0) + STAND_IN));
    if (checks.some((check) => (check.search(loaded, text) === null) !== check.negate)) return null;
    const offsets = search(loaded, text);
    if (!offsets) return null;
    const match = new Array<string | undefined>(size).fill(undefined);
    read(offsets, 0, (index, start, end) => {
      const part = start === undefined ? undefined : text.slice(start, end);
      match[index + 1] =
        text === path
          ? part
          : part?.replace(/[\u{10000}-\u{107ff}]/gu, (standIn) =>
              String.fromCharCode((standIn.codePointAt(0) ?? 0) - STAND_IN),
            );
    });
    return match;
  };
}

/** RE2 has no lookahead, but those that directly follow `^`, as in `^(?!api/)…`, can be run as patterns of their own. */
function splitConditions(pattern: Term): { conditions: { body: Term; negate: boolean }[]; rest: Term } {
  const [start, ...parts] = pattern.kind === 'sequence' ? pattern.parts : [];
  if (!start || !isStart(start)) return { conditions: [], rest: pattern };
  const conditions = [];
  for (let look = parts[0]; look?.kind === 'look' && !look.behind && groupsOf(look).length === 0; look = parts[0]) {
    conditions.push({ body: sequence([start, look.parts[0]]), negate: look.negate });
    parts.shift();
  }
  return { conditions, rest: sequence([start, ...parts]) };
}

function program(
  pattern: Term,
  unicode: boolean,
): { search(loaded: typeof RE2JS, text: string): number[] | null; read: Reader } {
  let groups = 0;
  const write = (term: Term | Marked, copies: number): [source: string, read: Reader] => {
    if (term.kind === 'char') return [classOf(term.set, unicode), () => {}];
    if (!('parts' in term)) return ['raw' in term ? term.raw : '', () => {}];
    const turns = term.kind === 'repeat' ? Math.max(1, Number.isFinite(term.max) ? term.max : term.min) : 1;
    if (copies * turns > 1000) throw new Error('it has repeat counts above 1,000');
    const slot = term.kind === 'group' ? 2 * ++groups : 0;
    const parts = term.parts.map((part) => write(part, copies * turns));
    const source = parts.map(([text]) => text).join(term.kind === 'choice' ? '|' : '');
    const readParts: Reader = (offsets, from, found) => {
      for (const [, read] of parts) read(offsets, from, found);
    };
    if (term.kind === 'repeat') {
      return [
        `(?:${source}){${term.min},${Number.isFinite(term.max) ? term.max : ''}}${term.greedy ? '' : '?'}`,
        readParts,
      ];
    }
    if (term.kind !== 'group') return [`(?:${source})`, readParts];
    const read: Reader = (offsets, from, found) => {
      const start = offsets[slot] ?? -1;
      if (start < from) return;
      if ('resets' in term) for (const index of term.resets) found(index);
      else found(term.index, start, offsets[slot + 1]);
      readParts(offsets, start, found);
    };
    return [`(${source})`, read];
  };

  const [source, read] = write(pattern, 1);
  if (source.length > MAX_SOURCE) throw new Error('it is too large');
  let compiled: RE2JS | undefined;
  return {
    // One pass for the match and its groups; `matcher().find()` would run the pattern twice.
    search: (loaded, text) => {
      compiled ??= loaded.compile(source);
      return compiled.re2().findSubmatchIndex(text);
    },
    read,
  };
}

function classOf(set: CharSet, unicode: boolean): string {
  const range = (low: number, high: number): string =>
    low > high ? '' : `\\x{${low.toString(16)}}-\\x{${high.toString(16)}}`;
  const ranges = set.map(([low, high]) => {
    const halves = unicode ? '' : range(Math.max(low, 0xd800) + STAND_IN, Math.min(high, 0xdfff) + STAND_IN);
    return range(low, Math.min(high, 0xd7ff)) + range(Math.max(low, 0xe000), high) + halves;
  });
  // A lone surrogate never occurs in the text, so it serves as the class that matches nothing.
  return `[${ranges.join('') || range(0xd800, 0xd800)}]`;
}
