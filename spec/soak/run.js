// npm run soak              a million requests, on loopback
// npm run soak -- 50000     fewer
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import http from 'node:http';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { printTable } from '../bench/harness.js';
import { until } from '../support/hosts.js';
import { folder, start } from '../support/programs.js';
import { LARGE, TROUBLES, trouble, wellFormed } from './clients.js';

const TOTAL = Number(process.argv[2] ?? 1_000_000);
const STAGES = 10;
const RESTART_STAGE = 3;
/** The first stage after the restart warms the new workers, and is what the last is compared with. */
const BASELINE_STAGE = RESTART_STAGE + 1;
const DEADLINE = Date.now() + 30 * 60_000;
assert.ok(
  process.platform === 'linux' && TOTAL >= 1000 && TOTAL <= 1e7,
  'The soak needs Linux, and 1,000 to 10,000,000 requests',
);

const endings = [];
const scope = { after: (ending) => endings.unshift(ending) };
process.on('SIGINT', () => process.exit(130)).on('exit', () => endings.map((ending) => ending()));
const TMPDIR = folder(scope);
const FILES = folder(scope, { 'small.txt': 'small', 'large.bin': Buffer.alloc(LARGE, 'x') });
const server = await start(scope, process.execPath, ['--expose-gc', 'spec/soak/site.js'], { env: { TMPDIR, FILES } });

const failures = [];
const troubles = Object.fromEntries(Object.keys(TROUBLES).map((name) => [name, 0]));
let sent = 0;

async function stage(target, restart) {
  const agent = new http.Agent({ keepAlive: true });
  const note = (failure) => failures.push(failure.message);
  let reloaded = !restart;
  const going = () => (sent < target || !reloaded) && failures.length < 100 && Date.now() < DEADLINE;
  const polite = Array.from({ length: 32 }, async () => {
    while (going()) await wellFormed(server.port, agent, sent++).catch(note);
  });
  const rude = Object.keys(TROUBLES).map(async (name) => {
    while (going()) await trouble(server.port, name, troubles[name]++).catch(note);
  });
  if (restart) {
    await sleep(500);
    server.child.kill('SIGHUP');
    reloaded = await until(() => server.output.includes('Reloaded'));
  }
  await Promise.all([...polite, ...rude]);
  agent.destroy();
}

/** With no client connected, and after collecting garbage. */
async function rest() {
  await sleep(1500);
  const { pid } = server.child;
  const pids = [pid, ...readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ')];
  const from = server.output.length;
  for (const each of pids) process.kill(Number(each), 'SIGUSR2');
  const read = () => [...server.output.slice(from).matchAll(/^state (.*)\n/gm)].map(([, json]) => JSON.parse(json));
  await until(() => read().length === pids.length);
  const sum = (key, worker) => read().reduce((total, state) => total + (state.worker === worker ? state[key] : 0), 0);
  return {
    workerHeap: sum('heap', true) / 1e6,
    primaryHeap: sum('heap', false) / 1e6,
    descriptors: sum('descriptors', true) + sum('descriptors', false),
    open: sum('connections', false) + sum('inFlight', false),
    temporary: readdirSync(TMPDIR).length,
  };
}

const started = Date.now();
const states = [];
for (let index = 1; index <= STAGES; index++) {
  await stage((TOTAL * index) / STAGES, index === RESTART_STAGE);
  states.push({ sent, ...(await rest()) });
}
server.child.kill('SIGTERM');
const code = await server.exited;

console.log(
  `Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}, ${Math.round((Date.now() - started) / 1000)} s`,
);
printTable(
  'after requests',
  ["both workers' heap, MB", "primary's heap, MB", 'descriptors', 'connections and requests open', 'temporary files'],
  states.map((state) => [
    state.sent.toLocaleString('en'),
    state.workerHeap.toFixed(1),
    state.primaryHeap.toFixed(1),
    state.descriptors,
    state.open,
    state.temporary,
  ]),
);
console.log(
  `\nBeside them: ${Object.entries(troubles)
    .map(([name, count]) => `${count} ${name}`)
    .join(', ')}. Failed: ${failures.length}.`,
);

const [baseline, last] = [states[BASELINE_STAGE - 1], states.at(-1)];
assert.deepEqual(failures, []);
assert.deepEqual(
  server.output.split('\n').filter((line) => !/^(state |Listening|Reloaded|$)/.test(line)),
  [],
);
assert.deepEqual(
  [code, sent >= TOTAL, last.open, last.temporary, last.descriptors],
  [0, true, 0, 0, baseline.descriptors],
);
for (const heap of ['workerHeap', 'primaryHeap'])
  assert.ok(last[heap] < baseline[heap] * 1.1, `${heap} has grown by a tenth`);
