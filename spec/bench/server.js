import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { printTable, race, SERVERS } from './harness.js';
import { WORKLOADS } from './throughput.js';

export async function server() {
  const folder = mkdtempSync(join(tmpdir(), 'dewberry-bench-'));
  const accessLog = join(folder, 'access.log');
  const variants = {
    'the same again': undefined,
    '`serve` with defaults': {},
    'with `requestId: false`': { requestId: false },
    'with a combined log to a file': { accessLog },
    'with a JSON log to a file': { accessLog, accessLogFormat: 'json' },
    'with metrics': { metricsPort: 0 },
  };
  try {
    const entrants = [undefined, ...Object.values(variants)].map((options) => [
      SERVERS.Dewberry,
      'page',
      options ? JSON.stringify(options) : '',
    ]);
    const [, ...results] = await race(entrants, WORKLOADS.page);
    const rows = Object.keys(variants).map((title, index) => [title, results[index].speed.toFixed(2)]);
    printTable('a page at `/`', ['speed against `http.createServer(app)`'], rows);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
