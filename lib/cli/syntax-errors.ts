import { spawnSync } from 'node:child_process';
import { relative } from 'node:path';
import { CodeFault } from './faults.js';
import { sourcesOf } from './sources.js';

const CALL = "call it with the handler, as in get('^$', (req) => 'Hello')";
const DECORATOR = /(?<![\w$])@[\w$.]+/;
/** Decorators, with arguments nested up to two deep, ahead of anything that is declared outside a class. */
const MISPLACED =
  /@[\w$.]+(?:\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))?\s*(?:export\s+(?:default\s+)?)?(?:async\s+)?(?:function[\s*]|(?:const|let|var)\s)/;

/** A failure to compile, told better than the compiler tells it. Any other comes back as it is. */
export function explained(failure: Error, entry: string): Error {
  const isSyntax = failure instanceof SyntaxError;
  if (!isSyntax && !failure.message.startsWith('Transform failed')) return failure;
  for (const { file, code } of sourcesOf(entry)) {
    const place = ({ index }: RegExpExecArray): string =>
      `${relative('.', file)}:${code.slice(0, index).split('\n').length}`;
    const misplaced = MISPLACED.exec(code);
    if (misplaced)
      return new CodeFault(
        `${place(misplaced)}: a decorator cannot go on a function: make it a static method of a class, or ${CALL}`,
      );
    const decorator = isSyntax && /\.[cm]?js$/.test(file) && DECORATOR.exec(code);
    if (decorator && checked(file)?.startsWith(`${file}:${place(decorator).split(':').at(-1)}\n`))
      return new CodeFault(
        `${place(decorator)}: Node runs no decorators in JavaScript: rename the file to end in ${file.replace(/.*\.([cm]?)js$/s, '.$1ts')}, or ${CALL}`,
      );
  }
  // A syntax error that `import()` gives does not say where it is. Node's checker does, for the module itself.
  const told = isSyntax && /js$/.test(entry) && checked(entry);
  if (!told) return failure;
  failure.message += ` (${told.split('\n')[0]})`;
  return Object.assign(failure, { stack: told.replace(/\n+ {4}at .*/s, '') });
}

/** What Node's checker says of a file, if it finds fault. */
function checked(file: string): string | undefined {
  const { stderr, status } = spawnSync(process.execPath, ['--check', file], { encoding: 'utf8' });
  return status === 0 ? undefined : stderr;
}
