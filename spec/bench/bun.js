import { BUN_SERVERS, printTable, race } from './harness.js';
import { WORKLOADS } from './throughput.js';

export async function bun() {
  const names = ['bare', 'bare', 'Dewberry', 'Elysia', 'Hono'];
  const rows = [];
  for (const request of [WORKLOADS.last, { ...WORKLOADS.validated, title: 'a JSON POST', path: '/echo' }]) {
    const [bare, ...others] = await race(
      names.map((name) => [BUN_SERVERS, 'last', name]),
      request,
    );
    rows.push([
      request.title,
      Math.round(bare.rate).toLocaleString('en'),
      ...others.map(({ speed }) => speed.toFixed(2)),
    ]);
  }
  printTable(
    'under Bun, against `Bun.serve`',
    ['bare, requests per CPU second', 'bare again', ...names.slice(2)],
    rows,
  );
}
