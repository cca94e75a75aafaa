import { type AST, RegExpParser } from '@eslint-community/regexpp';
import { isUnicode } from './char-set.js';
import type { Pattern } from './pattern.js';
import { needsUnicode } from './spelling.js';

export type Use = 'route' | 'hook';

/** A class, an escape, or any other character. */
const TOKEN = /\[(?:\\.|[^\]\\])*\]|\\.|./gs;

/** Why a valid pattern will probably not do what its author meant, with the spelling that would. */
export function doubtOf(pattern: Pattern, use: Use): string | undefined {
  const { written } = pattern;
  const inString = typeof written === 'string' ? (lostBackslash(written) ?? foreignSpelling(written, use)) : undefined;
  // A hook is also tried with the slash in place, so none of its alternatives is dead.
  return inString ?? unicodeEscape(pattern) ?? (use === 'route' ? deadSlashes(pattern) : undefined);
}

function lostBackslash(source: string): string | undefined {
  const property = /(?<!\\)[pP]\{(?:[LMNPSZ][a-z]?|Letter|Alphabetic|(?:Script|sc)=\w+)\}/.exec(source)?.[0];
  const lost = /(?<![\\\w])[dwsDWS](?:[+*]|\{\d+(?:,\d*)?\})|(?<=\[)[dw](?=[-.]?\])|[\b]/.exec(source)?.[0] ?? property;
  if (lost === undefined) return undefined;
  const meant = lost === '\b' ? 'b' : lost;
  return `The pattern ${JSON.stringify(source)} seems to have lost a backslash. In a string, write \\\\${meant}`;
}

function unicodeEscape({ written, source, flags }: Pattern): string | undefined {
  if (!needsUnicode(source) || (typeof written !== 'string' && isUnicode(flags))) return undefined;
  const lead = `The pattern ${source} has a Unicode escape, which needs the u flag`;
  if (isUnicode(flags)) return `${lead}. It has been given one; to say so, write ${new RegExp(source, flags)}`;
  // Under `u`, only syntax may be escaped, and a dash only inside a class.
  const strict = new RegExp(source, flags).source.replace(TOKEN, (token) =>
    token.replace(/\\(.)/g, (pair, char) => (/[ !"#%&',:;<=>@_`~]/.test(char) || token === '\\-' ? char : pair)),
  );
  return `${lead}, and without it is read as plain letters. Write /${strict}/${flags}u`;
}

/** A parameter in another router's spelling. The first alternatives pass over what only looks like one. */
const PARAMETER = new RegExp(
  [
    /\\[pPu]\{[^}]*\}|\\k<\w+>|\\.|\[(?:\\.|[^\]\\])*\]|\(\?<\w+>/,
    /(?:(?<slash>\/)|(?<=^\^?|[.-])):(?<express>[A-Za-z_]\w*)(?![\w:])(?:\((?<rule>[^()]+)\))?(?<count>[?*+])?/,
    /<(?:(?<converter>\w+)(?:\([^()]*\))?:)?(?<flask>[A-Za-z_]\w*)>/,
    /\{(?<openapi>[A-Za-z_][\w-]*)(?::(?<type>\w+))?\}/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);

const CONVERTERS = new Map([
  ['int', '\\d+'],
  ['float', '\\d+\\.\\d+'],
  ['path', '.+'],
  ['slug', '[-\\w]+'],
  ['uuid', '[-0-9a-f]{36}'],
]);

function foreignSpelling(source: string, use: Use): string | undefined {
  if (source === '/') return "The pattern / matches every path. For the home page alone, write '^$'";
  let first: string | undefined;
  const mended = source.replace(PARAMETER, (token, ...rest) => {
    const { slash = '', express, rule, count, converter, flask, openapi, type } = rest.at(-1);
    const name: string | undefined = express ?? flask ?? openapi;
    if (name === undefined) return token;
    first ??= token.slice(slash.length);
    const takes = rule ?? CONVERTERS.get(count === '*' || count === '+' ? 'path' : (converter ?? type)) ?? '[^/]+';
    const group = `${slash}(?<${name.replaceAll('-', '_')}>${takes})`;
    return count === '?' || count === '*' ? `(?:${group})?` : group;
  });
  if (first !== undefined) {
    return (
      `The pattern ${source} is a regex, in which ${first} is plain text and no parameter. Write ` +
      `${anchored(mended, use)}, or use template() from dewberry/api, which reads :name and {name}`
    );
  }
  if (!/^\/[\p{L}\d_.~@-]/u.test(source) || /^\/\.[*+]|(?<!\[)\^|(?<!\\)\$/.test(source)) return undefined;
  return (
    `The pattern ${source} is unanchored, so it matches every path that has it anywhere inside. ` +
    `Write ${anchored(source, use)}`
  );
}

/** As a string literal. A hook keeps all that lies under its path: a `$` would leave that unguarded. */
function anchored(source: string, use: Use): string {
  const branches = branchesOf(source).map((branch) =>
    branch
      .replace(/^\^?(?:\/(?![?*+{]\W|[?+]))?/, '')
      .replace(/^\(\?:\//, '(?:')
      .replace(TOKEN, (token, at, all) => (token === '.' && !/[*+?{]/.test(all[at + 1] ?? '') ? '\\.' : token))
      .replace(/(?<=^|\/)\*(\w*)$/, (_, name) => (name ? `(?<${name}>.+)` : '(.*)')),
  );
  const open = branches.map((branch) => branch.replace(/(?<!\\)\$$/, ''));
  const isWhole = use === 'route' || open.every((branch, index) => branch !== branches[index]);
  const end = isWhole ? '$' : open.every((branch) => branch.endsWith('/')) ? '' : '(?:/|$)';
  return quoted(`^${open.length > 1 ? `(?:${open.join('|')})` : open[0]}${end}`);
}

/** Splits at each outermost `|`. It reads the text alone, as a mended pattern need not be valid. */
function branchesOf(source: string): string[] {
  const branches = [''];
  let depth = 0;
  for (const [token] of source.matchAll(TOKEN)) {
    if (token === '(' || token === ')') depth += token === '(' ? 1 : -1;
    if (token === '|' && depth === 0) branches.push('');
    else branches[branches.length - 1] += token;
  }
  return branches;
}

function deadSlashes({ written, source, flags }: Pattern): string | undefined {
  if (!/[|(:>^]\\?\//.test(source.replaceAll('[^', '['))) return undefined;
  const slashesIn = (alternatives: AST.Alternative[], isAnchored: boolean): AST.Character[] =>
    alternatives.flatMap(({ elements }) => {
      const starts = elements[0]?.raw === '^';
      const lead = elements[starts ? 1 : 0];
      if (lead?.type === 'Group' || lead?.type === 'CapturingGroup') {
        return slashesIn(lead.alternatives, isAnchored || starts);
      }
      return (isAnchored || starts) && lead?.type === 'Character' && lead.value === 47 ? [lead] : [];
    });
  const mode = { unicode: flags.includes('u'), unicodeSets: flags.includes('v') };
  const slashes = slashesIn(new RegExpParser().parsePattern(source, 0, source.length, mode).alternatives, false);
  if (slashes.length === 0) return undefined;
  const mended = slashes.reduceRight((text, { start, end }) => text.slice(0, start) + text.slice(end), source);
  return (
    `The pattern ${written} has an alternative that never matches, as a path has no leading slash. ` +
    `Write ${typeof written === 'string' ? quoted(mended) : new RegExp(mended, flags)}`
  );
}

function quoted(source: string): string {
  return `'${source.replace(/[\\']/g, '\\$&')}'`;
}
