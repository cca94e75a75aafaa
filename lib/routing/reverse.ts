import { Budget } from './budget.js';
import { capturesOf, type Pattern } from './pattern.js';
import { groupsOf, type Term } from './syntax.js';

type Values = readonly (string | undefined)[];

const MAX_ATTEMPTS = 256;

/**
 * Builds the percent-encoded path, without a leading slash, on which `pattern` gives these captures.
 * `objection` may turn down a path (as routes see it) by giving a reason. Throws when no spelling will do.
 */
export function reverse(pattern: Pattern, values: Values, objection?: (path: string) => string | undefined): string {
  const tree = pattern.tree();
  let reason: string | undefined;
  let obstacle: string | undefined;
  let attempts = 0;

  const isFilled = (term: Term): boolean => groupsOf(term).some(({ index }) => values[index] !== undefined);

  function* spell(term: Term): Generator<string> {
    switch (term.kind) {
      case 'char':
        // A bare dot, as in ^robots.txt$, nearly always means a dot.
        if (term.literal !== undefined || term.raw === '.') yield term.literal ?? '.';
        else obstacle ??= `${term.raw} stands outside a group, so no value says what to put there`;
        return;
      case 'sequence':
        return yield* spellAll(term.parts);
      case 'choice':
        for (const part of isFilled(term) ? term.parts.filter(isFilled) : term.parts) yield* spell(part);
        return;
      case 'repeat':
        if (term.min === 0 && !isFilled(term)) return yield '';
        for (const text of spell(term.parts[0])) yield text.repeat(Math.max(1, term.min));
        return;
      case 'group':
      case 'reference': {
        const text = values[term.index]?.replaceAll('%', '%25');
        if (text !== undefined) return yield* new Set([text, text.replaceAll('/', '%2F')]);
        if (term.kind === 'reference') return yield '';
        if (isFilled(term)) return yield* spell(term.parts[0]);
        obstacle ??= `group ${term.index + 1}, ${term.raw}, needs a value`;
        return;
      }
      case 'opaque':
        obstacle ??= `${term.raw} stands outside a group`;
        return;
      default:
        yield '';
    }
  }

  function* spellAll([first, ...rest]: Term[]): Generator<string> {
    if (!first) return yield '';
    for (const head of spell(first)) {
      let spelled = false;
      for (const tail of spellAll(rest)) {
        spelled = true;
        yield head + tail;
      }
      if (!spelled) return; // The rest fails alike after every head.
    }
  }

  if (values.length > pattern.names.length) {
    obstacle = `it has ${pattern.names.length} group(s), and ${values.length} value(s) were given`;
  } else {
    for (const path of spell(tree)) {
      const fault = unreachable(path) ?? mismatch(pattern, tree, path, values) ?? objection?.(path);
      if (fault === undefined)
        return encodeURI(path).replace(/%25|[?#]/g, (text) => (text === '%25' ? '%' : encodeURIComponent(text)));
      reason ??= fault;
      if (++attempts === MAX_ATTEMPTS) break;
    }
  }
  throw new Error(`Cannot build a URL for ${pattern.source}: ${reason ?? obstacle}`);
}

/** Why a client could not ask for this path, or the server would see another. */
function unreachable(path: string): string | undefined {
  const shown = JSON.stringify(path);
  if (path.startsWith('/')) return `${shown} starts with a slash, which is dropped`;
  if (/(^|\/)\.\.?(\/|$)/.test(path)) return `${shown} has a . or .. segment, which clients remove`;
  if (/%(?!2[5f])|\p{Cs}/iu.test(path) || path.includes('\0')) return `${shown} has a character that no path can hold`;
  return undefined;
}

function mismatch(pattern: Pattern, tree: Term, path: string, values: Values): string | undefined {
  const match = pattern.exec(path, new Budget(path.length));
  if (!match) return `the values ${JSON.stringify(values)} make ${JSON.stringify(path)}, which does not match`;
  const captures = capturesOf(match);
  const wrong = groupsOf(tree).find(({ index }) => values[index] !== undefined && values[index] !== captures[index]);
  if (!wrong) return undefined;
  const { index, raw } = wrong;
  return `in ${JSON.stringify(path)}, ${raw} would capture ${JSON.stringify(captures[index])}, not ${JSON.stringify(values[index])}`;
}
