import { safeLength } from './cost.js';
import { linearMatcher, type Match } from './linear.js';
import { prefixesOf } from './prefix.js';
import { refusePython, withoutLeadingSlash } from './spelling.js';
import { groupsOf, parse, type Term } from './syntax.js';

/** A pattern that is exempt from the check on matching time. Made by `unsafe`. */
export interface Unsafe<Source extends string | RegExp = string | RegExp> {
  readonly unsafe: Source;
}

export type PatternSource = string | RegExp | Unsafe;

/** `regexp`: always RegExp. `re2`: RegExp on short paths, re2js on the rest. `unsafe`: RegExp, unchecked. */
export type Engine = 'regexp' | 're2' | 'unsafe';

/**
 * Accepts a pattern that would be refused because a crafted path could make it run for very long.
 * @example get(unsafe('^(.+)/(.+)/\\1$'), (req, first, second) => first + second);
 */
export function unsafe<const Source extends string | RegExp>(pattern: Source): Unsafe<Source> {
  return { unsafe: pattern };
}

interface Analysis {
  /** What is left of the pattern after its literal head. */
  tail: Term;
  names: readonly (string | undefined)[];
  prefixes: string[];
  safeLength: number;
}

/** Routes mostly differ in a literal head and share a tail such as `(\d+)$`, so each tail is analysed once. */
const analyses = new Map<string, Analysis>();

export class Pattern {
  readonly source: string;
  readonly flags: string;
  readonly engine: Engine;
  /** Each group's name, or `undefined` if it has none. */
  readonly names: readonly (string | undefined)[];
  readonly prefixes: readonly string[];
  readonly #regexp: RegExp;
  readonly #safeLength: number;
  /** For a pattern such as `^about$`, its text: a path that equals it matches without a run of RegExp. */
  readonly #whole: [string] | undefined;
  readonly #linear: ReturnType<typeof linearMatcher> | undefined;

  constructor(given: PatternSource) {
    const exempt = typeof given === 'object' && given !== null && 'unsafe' in given;
    const written = exempt ? given.unsafe : given;
    if (typeof written !== 'string' && !(written instanceof RegExp)) {
      throw new TypeError(`A pattern is a string or a RegExp, such as '^home$'; got ${typeof written}`);
    }
    this.source = withoutLeadingSlash(typeof written === 'string' ? written : written.source);
    this.flags = typeof written === 'string' ? 'i' : written.flags.replace(/[gyd]/g, '');
    refusePython(this.source);
    this.#regexp = new RegExp(this.source, this.flags);

    const [head, analysis] = analyse(this.source, this.flags);
    this.#whole = this.source === `^${head}$` ? [head] : undefined;
    this.names = analysis.names;
    this.prefixes = analysis.prefixes.map((prefix) => head + prefix);
    this.#safeLength = analysis.safeLength + head.length;
    this.engine = exempt ? 'unsafe' : this.#safeLength === Number.POSITIVE_INFINITY ? 'regexp' : 're2';
    if (this.engine !== 're2') return;
    try {
      this.#linear = linearMatcher(this.tree(), this.flags);
    } catch (cause) {
      throw new Error(
        `The pattern ${this.source} is refused: a crafted path could keep RegExp busy, and the linear-time engine ` +
          `cannot run it, because ${cause instanceof Error ? cause.message : cause}. Make its repeats overlap less ` +
          '(for instance [^/]+ in place of .+), or accept the risk with unsafe(pattern)',
      );
    }
  }

  tree(): Term {
    return parse(this.source, this.flags);
  }

  exec(path: string): Match | null {
    if (this.#whole !== undefined && path === this.#whole[0]) return this.#whole;
    if (this.#linear === undefined || path.length <= this.#safeLength) return this.#regexp.exec(path);
    const match = this.#linear(path);
    // Requests wait for re2js, so only the program's own calls at start-up (urlFor) can get here before it.
    return match === undefined ? this.#regexp.exec(path) : match;
  }
}

/** The captures of a match, with the two escapes that a path keeps decoded. */
export function capturesOf(match: Match): (string | undefined)[] {
  const captures = new Array(Math.max(match.length - 1, 0));
  for (let index = 1; index < match.length; index++) {
    const text = match[index];
    captures[index - 1] = text?.includes('%') ? text.replace(/%2[5f]/gi, decodeURIComponent) : text;
  }
  return captures;
}

function analyse(source: string, flags: string): [head: string, analysis: Analysis] {
  const head = /^[is]*$/.test(flags) ? (/^\^((?:[\w/-](?![?*+{]))+)/.exec(source)?.[1] ?? '') : '';
  const shared = head ? analysisOf(`^${source.slice(head.length + 1)}`, flags) : undefined;
  // In `^a|b` the head belongs to the first alternative alone.
  return shared && shared.tail.kind !== 'choice' ? [head, shared] : ['', analysisOf(source, flags)];
}

function analysisOf(source: string, flags: string): Analysis {
  const key = `${flags}/${source}`;
  let analysis = analyses.get(key);
  if (!analysis) {
    const tail = parse(source, flags);
    analysis = {
      tail,
      names: groupsOf(tail).map(({ name }) => name),
      prefixes: prefixesOf(tail),
      safeLength: safeLength(tail),
    };
    analyses.set(key, analysis);
  }
  return analysis;
}
