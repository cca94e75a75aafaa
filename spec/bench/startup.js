import { checkAnswer, median, printTable, SERVERS, startServer } from './harness.js';
import { WORKLOADS } from './throughput.js';

export async function startup() {
  const times = Object.fromEntries(Object.keys(SERVERS).map((name) => [name, []]));
  for (let round = 0; round < 15; round++) {
    for (const [name, file] of Object.entries(SERVERS)) {
      const started = performance.now();
      const server = await startServer(file, 'last');
      await checkAnswer(server, WORKLOADS.last);
      times[name].push(performance.now() - started);
      await server.stop();
    }
  }
  printTable('with 1,000 routes', Object.keys(times), [
    ['start to first answer, ms', ...Object.values(times).map((list) => median(list).toFixed(0))],
  ]);
}
