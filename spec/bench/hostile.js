import fc from 'fast-check';
import { Pattern } from '../../dist/routing/pattern.js';
import { compiles, runs, sources } from '../support/generators.js';

/** Seeded patterns that are made to backtrack. */
export function hostileSources(count) {
  const atoms = ['a', 'a', 'b', '/', '.', '.', '\\w', '\\d', '[ab]', '[^/]'];
  const counts = ['*', '+', '+', '?', '*?', '+?', '{2}', '{1,9}', '{0,30}', '{3,}', '{1,200}'];
  return fc.sample(sources({ atoms, counts }), runs(count)).filter((source) => compiles(source, 'i'));
}

/** The pattern, or `undefined` if it is refused. */
export function accepted(source) {
  try {
    return new Pattern(source);
  } catch (failure) {
    if (!/is refused/.test(failure.message)) throw failure;
    return undefined;
  }
}
