import { RegExpParser } from '@eslint-community/regexpp';

/**
 * Counts the character tests that a plain backtracking matcher makes when it never stops at a match, up to `most`.
 * It follows ECMA-262 straight from the syntax tree and shares no code with the analysis that it checks.
 */
export function countSteps(regexp, text, most) {
  const tests = new Map();
  const pending = [];
  const either = (alternatives, at, then) => {
    for (const { elements } of alternatives)
      pending.push([at, elements.reduceRight((rest, node) => ({ node, rest }), then)]);
  };
  const { alternatives } = new RegExpParser().parsePattern(regexp.source);
  for (let start = 0; start <= text.length; start++) either(alternatives, start, undefined);
  let steps = 0;
  while (pending.length > 0 && steps <= most) {
    const [at, todo] = pending.pop();
    if (!todo) continue;
    const { node, rest, turn = 0, from } = todo;
    if (node.type === 'Quantifier') {
      if (turn > node.min && at === from) continue;
      if (turn >= node.min) pending.push([at, rest]);
      if (turn < node.max) pending.push([at, { node: node.element, rest: { node, rest, turn: turn + 1, from: at } }]);
    } else if (node.type === 'Assertion') {
      if (node.alternatives) either(node.alternatives, at, undefined);
      if (node.kind === 'start' ? at === 0 : node.kind !== 'end' || at === text.length) pending.push([at, rest]);
    } else if (node.alternatives) either(node.alternatives, at, rest);
    else {
      steps++;
      if (!tests.has(node)) tests.set(node, new RegExp(node.raw, regexp.flags));
      if (at < text.length && tests.get(node).test(text[at])) pending.push([at + 1, rest]);
    }
  }
  return steps;
}
