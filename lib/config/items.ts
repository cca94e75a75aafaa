export type Brackets = '[]' | '{}';

/** Splits at commas outside quotes. A quote counts only where an item, or the value of a pair, begins. */
export function itemsOf(text: string): string[] {
  return tidied(text.match(/(?=[^,])(?:\s*(?:[^,:"'\s][^,:"']*:\s*)?(?:"[^"]*"|'[^']*'))?[^,]*/g) ?? []);
}

/** Splits at commas outside quotes and brackets. Gives `undefined` if the brackets do not pair up. */
export function nestedItemsOf(text: string): string[] | undefined {
  const items: string[] = [];
  let [depth, start] = [0, 0];
  for (const { 0: mark, index } of text.matchAll(/(?<=^|[,:[{])\s*(?:"[^"]*"|'[^']*')|[[\]{},]/g)) {
    if (mark === '[' || mark === '{') depth++;
    else if ((mark === ']' || mark === '}') && --depth < 0) return undefined;
    else if (mark === ',' && depth === 0) {
      items.push(text.slice(start, index));
      start = index + 1;
    }
  }
  return depth === 0 ? tidied([...items, text.slice(start)]) : undefined;
}

/** The items between one pair of brackets around the whole. `[::1], [::2]` has no such pair. */
export function enclosedItemsOf(text: string, brackets: Brackets): string[] | undefined {
  const whole = text.trim();
  // In the list `[, ]` and the dict `{:}`, a bracket is an item or a key all by itself.
  if (/^(?:\[\s*,|\{\s*:)/.test(whole)) return undefined;
  return `${whole[0]}${whole.at(-1)}` === brackets ? nestedItemsOf(whole.slice(1, -1)) : undefined;
}

export function unquoted(item: string): string | undefined {
  return /^["']/.test(item) ? /^(?:"([^"]*)"|'([^']*)')$/.exec(item)?.slice(1).join('') : item;
}

export function quoted(item: string): string {
  return /^$|^[\s[]|[\s}]$|[,"'“”„‘’#;]/.test(item) ? (item.includes('"') ? `'${item}'` : `"${item}"`) : item;
}

function tidied(items: string[]): string[] {
  return items.map((item) => item.trim()).filter(Boolean);
}
