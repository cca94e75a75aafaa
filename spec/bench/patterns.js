import { Budget } from '../../dist/routing/budget.js';
import { Pattern } from '../../dist/routing/pattern.js';
import { cpuTime } from './cpu-time.js';
import { median, printTable } from './harness.js';
import { accepted, hostileSources } from './hostile.js';

const KNOWN = [
  '^(.+)/(.+)/(.+)\\.txt$',
  '^(\\w+/?)+$',
  '(\\d+)x',
  '^(\\w*/?)*$',
  '^(a{1,5})+$',
  '[a-z]{100}!',
  '^(.+)/\\1$',
  '^(.*?)(.*?)(.*?)(.*?)(.*?)(.*?)!$',
];
const PUMPS = ['a', 'b', '1', '/', 'a/', 'ab', 'aab/', '😀'];
const ENDS = ['', '!\n', '.txt\nx!'];
const LENGTHS = [12, 16, 20, 24, 32, 64, 200, 1000, 8192];

function time(pattern, path) {
  const started = cpuTime().thread;
  try {
    pattern.exec(path, new Budget(path.length));
  } catch (failure) {
    if (!/too long to match/.test(failure.message)) throw failure;
  }
  return cpuTime().thread - started;
}

/** The slowest of many crafted paths. The worst few are timed again, so that a collector's pause is not the result. */
function worst(pattern) {
  const paths = PUMPS.flatMap((pump) =>
    ENDS.flatMap((end) => LENGTHS.map((length) => ''.padEnd(length - end.length, pump).toWellFormed() + end)),
  );
  const timed = paths.map((path) => [time(pattern, path), path]).sort(([a], [b]) => b - a);
  const steady = Math.max(...timed.slice(0, 4).map(([, path]) => median([1, 2, 3].map(() => time(pattern, path)))));
  return { source: pattern.source, engine: pattern.engine, steady, once: timed[0][0] };
}

export function patterns() {
  const generated = hostileSources(1000);
  const known = KNOWN.map((source) => new Pattern(source));
  const taken = generated.flatMap((source) => accepted(source) ?? []);
  const row = (title, { engine, steady, once }) => [
    title.replaceAll('|', '\\|'),
    engine,
    steady.toFixed(1),
    once.toFixed(1),
  ];
  const rows = known.map(worst).map((result) => row(`\`${result.source}\``, result));
  const results = taken.map(worst).sort((a, b) => b.steady - a.steady);
  for (const engine of ['regexp', 're2']) {
    const own = results.filter((result) => result.engine === engine);
    rows.push(
      row(`the worst of ${own.length} generated`, { ...own[0], once: Math.max(...own.map(({ once }) => once)) }),
    );
  }
  printTable('pattern, on its worst path of up to 8 KiB', ['engine', 'ms', 'slowest single run, ms'], rows);
  console.log(
    `\n${generated.length - taken.length} of ${generated.length} generated patterns were refused. The slowest accepted: ${results[0].source}`,
  );
}
