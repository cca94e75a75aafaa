const PYTHON: [spelling: RegExp, advice: string][] = [
  [/^\(\?P</, '(?<name>...)'],
  [/^\(\?P=/, '\\k<name>'],
  [/^\\A/, '^'],
  [/^\\[Zz]/, '$'],
  [/^\{,/, '{0,n}'],
  [/^\(\?#/, 'a comment outside the pattern'],
  [/^\(\?[a-zA-Z]+\)/, 'a RegExp with flags, such as /^home$/s'],
];

/** Paths have no leading slash, so a pattern's is dropped. An optional one does no harm, and stays. */
export function withoutLeadingSlash(source: string): string {
  return source.replace(/^(\^?)\\?\/(?:\+\??|(?![?*{]))/, '$1');
}

/** Throws for Python's spellings, some of which JavaScript would silently read as plain letters. */
export function refusePython(source: string): void {
  // Other escapes and classes are matched too, only so that what they hold is passed over.
  for (const [token] of source.matchAll(/\\.|\[(?:\\.|[^\]\\])*\]|\(\?(?:P[<=]|#|[aiLmsux]+\))|\{,\d+\}/g)) {
    const advice = PYTHON.find(([spelling]) => spelling.test(token))?.[1];
    if (advice) throw new SyntaxError(`The pattern ${source} uses Python's ${token}; in JavaScript, write ${advice}`);
  }
}

/** What is probably a slip in a string pattern that is valid all the same. */
export function suspicion(source: string): string | undefined {
  if (source === '/') return "The pattern / matches every path. For the home page alone, write '^$'";
  const lost = /(?<![\\\w])[dwsDWS](?:[+*]|\{\d+(?:,\d*)?\})|(?<=\[)[dw](?=[-.]?\])|[\b]/.exec(source)?.[0];
  if (lost === undefined) return undefined;
  const meant = lost === '\b' ? 'b' : lost;
  return `The pattern ${JSON.stringify(source)} seems to have lost a backslash. In a string, write \\\\${meant}`;
}
