const DIGITS = [...'0123456789abcdefghijklmnopqrstuvwxyz'];
const ENDINGS = DIGITS.flatMap((high) => DIGITS.map((low) => high + low));

let stem = '';
let count = 0;

/**
 * Ids only tell requests apart in logs, so ten random characters and a short counter will do. Writing out a number
 * for each, in a string too long for V8 to join at once, took 2% of the time for a small page.
 */
export function requestId(incoming: string | undefined): string {
  if (incoming !== undefined && /^[\w.:=+/@-]{1,128}$/.test(incoming)) return incoming;
  if (count === 0) stem = Array.from({ length: 10 }, () => DIGITS[Math.floor(Math.random() * DIGITS.length)]).join('');
  const id = stem + ENDINGS[count];
  count = (count + 1) % ENDINGS.length;
  return id;
}
