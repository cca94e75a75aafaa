import fc from 'fast-check';

/** Seeded, so that a run can be repeated. `FUZZ=100` multiplies the runs, and `SEED` picks others. */
export const runs = (count) => ({
  seed: Number(process.env.SEED ?? 20_261_220),
  numRuns: count * Number(process.env.FUZZ ?? 1),
});

export const textOver = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((parts) => parts.join(''));

/** Few letters, so that patterns often match, and those on which engines and case rules tend to differ. */
const PLAIN = ['a', 'a', 'a', 'b', 'b', 'A', '/', '1'];
const ODD = ['k', 'K', '\u212a', 's', 'ſ', 'м', 'М', 'σ', 'ς', '😀', '😁', '\n', '\r', '\u00a0', '\u2028', '-'];
const CLASSES = ['.', '\\w', '\\W', '\\d', '\\s', '\\S', '[^/]', '[ab]', '[^a]', '[a-z]', '[а-я]', '[^]', '[]'];
const COUNTS = ['*', '+', '?', '*?', '+?', '??', '{2}', '{0,2}', '{1,3}', '{2,}', '{1,2}?', '{0}'];

export const paths = fc.oneof(textOver(PLAIN, 7), textOver([...PLAIN, ...ODD], 7));
export const flags = fc.constantFrom('i', 'i', 'i', '', 's', 'u', 'iu', 'm', 'iv');

export function sources({
  lookarounds = true,
  counts = COUNTS,
  atoms = [...PLAIN, ...PLAIN, ...ODD, ...CLASSES],
} = {}) {
  const opens = ['(', '(', '(?:', '(?:'];
  const { choice } = fc.letrec((tie) => {
    const group = fc.tuple(fc.constantFrom(...opens), tie('choice')).map(([open, body]) => `${open}${body})`);
    const atom = fc.oneof(
      { maxDepth: 3, depthIdentifier: 'pattern' },
      { arbitrary: fc.constantFrom(...atoms), weight: 2 },
      group,
    );
    const look = fc.tuple(fc.constantFrom('(?=', '(?!', '(?<=', '(?<!'), atom).map(([open, body]) => `${open}${body})`);
    const item = fc.oneof(
      { arbitrary: atom, weight: 10 },
      { arbitrary: fc.tuple(atom, fc.constantFrom(...counts)).map((parts) => parts.join('')), weight: 10 },
      fc.constantFrom('^', '$', '\\b', '\\B'),
      ...(lookarounds ? [fc.oneof(look, fc.constant('(?:\\1)'))] : []),
    );
    const sequence = fc.array(item, { maxLength: 3 }).map((items) => items.join(''));
    return {
      choice: fc.oneof(
        { arbitrary: sequence, weight: 3 },
        fc.tuple(sequence, sequence).map((parts) => parts.join('|')),
      ),
    };
  });
  return fc
    .tuple(fc.constantFrom('^', '^', '', '^a', '^ab', '^(?!b)'), choice, fc.constantFrom('$', ''))
    .map((parts) => parts.join(''));
}

export function compiles(source, flag) {
  try {
    return new RegExp(source, flag);
  } catch {
    return undefined;
  }
}

export const regexps = (options) =>
  fc
    .tuple(sources(options), flags)
    // Node 20's RegExp is itself wrong here: /^[^]*$/v does not match "a".
    .filter(([source, flag]) => !(flag.includes('v') && source.includes('[^]')))
    .map(([source, flag]) => compiles(source, flag))
    .filter((regexp) => regexp !== undefined && !/^\^?\\?\//.test(regexp.source));
