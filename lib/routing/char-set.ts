/** Sorted, inclusive ranges: of UTF-16 code units, or of code points under the `u` and `v` flags. */
export type CharSet = ReadonlyArray<readonly [low: number, high: number]>;

export const NOTHING: CharSet = [];
export const ANYTHING: CharSet = [[0, 0x10ffff]];

const known = new Map<string, CharSet>();
const alphabets = new Map<boolean, WeakRef<{ text: string }>>();

export function isUnicode(flags: string): boolean {
  return flags.includes('u') || flags.includes('v');
}

export function contains(set: CharSet, code: number): boolean {
  return set.some(([low, high]) => low <= code && code <= high);
}

/** What one literal character matches. */
export function literalSet(code: number, flags: string): CharSet {
  const hex = code.toString(16).padStart(4, '0');
  const letter = (code | 32) >= 97 && (code | 32) <= 122;
  if (flags.includes('i') && (code > 127 || letter)) {
    return atomSet(isUnicode(flags) ? `\\u{${hex}}` : `\\u${hex}`, flags);
  }
  return remember(hex, () => [[code, code]]);
}

/**
 * What a one-character pattern such as `.`, `\s` or `[^a-z]` matches. RegExp itself is asked, by running it over
 * every character, so case folding and Unicode properties cannot disagree with the engine.
 */
export function atomSet(source: string, flags: string): CharSet {
  return remember(`/${source}/${flags}`, () => {
    const unicode = isUnicode(flags);
    const text = alphabet(unicode);
    const codeAt = (index: number): number => (unicode ? (text.codePointAt(index) ?? 0) : text.charCodeAt(index));
    const ranges: [number, number][] = [];
    // Runs are bounded because an unbounded one overflows RegExp's stack on a million characters.
    for (const { index, 0: run } of text.matchAll(new RegExp(`(?:${source}){1,4096}`, `${flags}g`))) {
      const end = index + run.length;
      const high = codeAt(end - 2) > 0xffff ? codeAt(end - 2) : codeAt(end - 1);
      const last = ranges.at(-1);
      if (last?.[1] === codeAt(index) - 1) last[1] = high;
      else ranges.push([codeAt(index), high]);
    }
    return ranges;
  });
}

function remember(key: string, make: () => CharSet): CharSet {
  const set = known.get(key) ?? make();
  known.set(key, set);
  return set;
}

/** Every character in order. Held weakly: it is 4 MB under `u`, and is needed only while routes register. */
function alphabet(unicode: boolean): string {
  const held = alphabets.get(unicode)?.deref();
  if (held) return held.text;
  const units = new Uint16Array(unicode ? 0x210000 : 0x10000);
  let length = 0;
  for (let code = 0; code < 0x10000; code++) {
    if (!unicode || code < 0xd800 || code > 0xdfff) units[length++] = code;
  }
  for (let astral = 0; unicode && astral < 0x100000; astral++) {
    units[length++] = 0xd800 + (astral >> 10);
    units[length++] = 0xdc00 + (astral & 0x3ff);
  }
  const text = Buffer.from(units.buffer, 0, length * 2).toString('utf16le');
  alphabets.set(unicode, new WeakRef({ text }));
  return text;
}
