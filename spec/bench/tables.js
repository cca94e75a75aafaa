// Each table is measured in new processes, so that registering and the first request meet a cold V8.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { createApp } from '../../dist/app/index.js';
import { cpuTime } from './cpu-time.js';
import { median, printTable } from './harness.js';

const SIZE = 1000;
const LETTERS = [...'abcdefghijklmnopqrstuvwxyz'];
const CODES = LETTERS.flatMap((first) => LETTERS.slice(0, 6).map((second) => first + second)).slice(0, 142);
const each = (make, size = SIZE) => Array.from({ length: size }, (_, index) => make(index));
const numbered = (source, size) => each((index) => source.replace('#', index), size);
const half = (source) => numbered(source, SIZE / 2);

/** Each gives the patterns of its routes and of its hooks. `#` is a route's number. */
const TABLES = {
  '`^section#/items/(\\d+)$`': () => [numbered('^section#/items/(\\d+)$')],
  '`^(.+)/(.+)/action#/$`': () => [numbered('^(.+)/(.+)/action#/$')],
  '`(?<slug>[-\\w]+)/action#/$`': () => [numbered('(?<slug>[-\\w]+)/action#/$')],
  '`([-\\w]{1,50})/action#/(.+)!`': () => [numbered('([-\\w]{1,50})/action#/(.+)!')],
  '`^(?!api/)(.+)/action#/(?<!x/)(.+)$`': () => [numbered('^(?!api/)(.+)/action#/(?<!x/)(.+)$')],
  '`^(\\w+/?)+action#/(\\w+/?)+$`': () => [numbered('^(\\w+/?)+action#/(\\w+/?)+$')],
  '`^(.+)/action#/\\1$`': () => [numbered('^(.+)/action#/\\1$')],
  '`^(aa|ab|…)/action#/(.*)$`, with 142 codes': () => [numbered(`^(${CODES.join('|')})/action#/(.*)$`)],
  '500 routes, and 500 hooks `^(.+)/(.+)/(?:action#)?` that all match': () => [
    [...half('^(.+)/(.+)/action#/$').slice(1), ''],
    half('^(.+)/(.+)/(?:action#)?'),
  ],
  '500 routes, and 500 hooks `(.+)/action#/(.+)!`': () => [
    [...half('^(.+)/(.+)/action#/$').slice(1), ''],
    half('(.+)/action#/(.+)!'),
  ],
  '`^(?:\\d#){2}(\\w+/?)+$`, a loop that nothing rules out': () => [numbered('^(?:\\d#){2}(\\w+/?)+$')],
  '`^(?:\\d#){2}(?:[a/]|ab){1,250}$`, a large count that nothing rules out': () => [
    numbered('^(?:\\d#){2}(?:[a/]|ab){1,250}$'),
  ],
  'generated routes': async () => [
    (await generated()).map((source, index) => `(?:${source})#${index}`.replace('#', '!')),
  ],
  'generated routes with no literal text': async () => [(await generated()).map((source) => `^[^]!(?:${source})`)],
  'generated hooks': async () => [[''], await generated()],
};

async function generated() {
  const { accepted, hostileSources } = await import('./hostile.js');
  const isAccepted = (source) => [source, `(?:${source})!0`, `^[^]!(?:${source})`].every(accepted);
  return [...new Set(hostileSources(2 * SIZE))].filter(isAccepted).slice(0, SIZE);
}

/** Paths made from the literal text of the whole table, and from runs that keep its repeats going. */
function hostilePaths(sources, length) {
  const literals = [...new Set(sources.flatMap((source) => source.match(/(?<![\\<\w{,])[a-z!][\w/]{2,}/g) ?? []))];
  const all = literals.join('');
  const fit = (text) => text.repeat(Math.ceil(length / (text.length || 1))).slice(0, length);
  const bodies = [all, literals.toReversed().join('a/'), ...['a', 'a/', 'ab', 'aab/', '1'].map(fit)];
  bodies.push(...['a', 'a/'].map((pump) => fit(pump).slice(length / 2) + all));
  return bodies.flatMap((body) =>
    ['', '!', '/\n!', '/я', '//./%2F\u212aſé\n', `/${literals.at(-1) ?? ''}`].map((end) => {
      const tail = encodeURI(end).replace('%252F', '%2F');
      return `/${fit(`${body}a`).slice(0, length - 1 - tail.length)}${tail}`;
    }),
  );
}

async function timed(work) {
  const start = cpuTime();
  const result = await work();
  const end = cpuTime();
  return { result, cpu: end.process - start.process, ms: end.thread - start.thread };
}

async function measure(routes, hooks, length) {
  const logger = { ...console, warn() {} };
  await createApp().request('/'); // Loads Node's Fetch classes.
  const app = createApp({ logger });
  const registering = await timed(() => {
    for (const source of hooks) app.before(source, () => {});
    for (const source of routes) app.get(source, () => '');
  });
  const ask = (path) => timed(async () => (await app.request(path)).status);
  const runs = [];
  for (const path of hostilePaths([...routes, ...hooks], length)) runs.push({ path, ...(await ask(path)) });
  const statuses = runs.map(({ result }) => result);
  assert.deepEqual(
    statuses.filter((status) => ![200, 404, length > 256 && 414].includes(status)),
    [],
  );
  const slowest = runs.toSorted((a, b) => b.ms - a.ms);
  let steady = 0;
  for (const { path } of slowest.slice(0, 6)) {
    steady = Math.max(steady, median([(await ask(path)).ms, (await ask(path)).ms, (await ask(path)).ms]));
  }
  const refused = statuses.filter((status) => status === 414).length;
  return { registering: registering.cpu, steady, once: slowest[0].ms, refused };
}

export async function tables(only = '') {
  const rows = [];
  for (const [title, make] of Object.entries(TABLES).filter(([name]) => name.includes(only))) {
    const [routes, hooks = []] = await make();
    const [short, long] = [256, 8192].map((length) => {
      const input = JSON.stringify([routes, hooks, length]);
      const runs = each(
        () => JSON.parse(execFileSync(process.execPath, [fileURLToPath(import.meta.url)], { input })),
        3,
      );
      return Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs.map((run) => run[key]))]));
    });
    const times = [short, long].map(({ steady, once }) => `${steady.toFixed(1)} (${once.toFixed(0)})`);
    rows.push([
      title.replaceAll('|', '\\|'),
      Math.min(short.registering, long.registering).toFixed(0),
      ...times,
      long.refused,
    ]);
  }
  printTable('1,000 patterns', ['registering, ms', '256 bytes, ms', '8 KiB, ms', '414s, of 54'], rows);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const input = JSON.parse(Buffer.concat(await process.stdin.toArray()));
  console.log(JSON.stringify(await measure(...input)));
}
