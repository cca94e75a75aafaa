import { printTable, race, SERVERS } from './harness.js';
import { page } from './throughput.js';

export async function guards() {
  const variants = [
    ['open', 'the same again'],
    ['hook', 'behind a `before` hook'],
    ['guard', 'behind a guard'],
  ];
  const entrants = [['open'], ...variants].map(([workload]) => [SERVERS.Dewberry, workload]);
  const [, ...results] = await race(entrants, { path: '/account', answer: page('Hello, ann') });
  printTable(
    'a page',
    ['speed against the open page'],
    variants.map(([, title], index) => [title, results[index].speed.toFixed(2)]),
  );
}
