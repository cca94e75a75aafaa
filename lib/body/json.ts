import { BadRequest } from '../http/errors.js';
import { type Limits, overLimit } from '../http/limits.js';

/** Text of only white space is an empty body, and gives `undefined`. */
export function parseJson(text: string, limits: Limits): unknown {
  // Text this short cannot close more levels than the limit allows.
  if (text.length > 2 * limits.depth && isDeeper(text, limits.depth)) throw overLimit('depth', limits);
  try {
    return JSON.parse(text);
  } catch (cause) {
    if (!/[^ \t\r\n]/.test(text)) return undefined;
    throw new BadRequest(`The body is not valid JSON: ${cause instanceof Error ? cause.message : cause}`);
  }
}

/** Checked before parsing, because code that later walks the value would overflow its stack. */
function isDeeper(text: string, limit: number): boolean {
  let depth = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') quoted = !quoted;
    else if (quoted) at += char === '\\' ? 1 : 0;
    else if (char === ']' || char === '}') depth--;
    else if ((char === '[' || char === '{') && ++depth > limit) return true;
  }
  return false;
}
