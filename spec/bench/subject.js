// What every server under test shares.
export const [workload, variant] = process.argv.slice(2);
export const ROUTES = 1000;
export const HTML = 'text/html; charset=utf-8';
export const PAGE = '<h1>Welcome to the home page.</h1>';
export const MISSING = '<h1>There is no such page.</h1>';

export const base = (index) => (workload === 'prefix' ? `api/v1/thing${index}` : `section${index}/items`);

/** Tells the benchmark where the server listens, and from then on what it has used. */
export function announce(port) {
  process.on('disconnect', () => process.exit());
  process.on('message', () => {
    const { user, system } = process.cpuUsage();
    process.send({
      seconds: (user + system) / 1e6,
      rss: process.memoryUsage.rss(),
    });
  });
  process.send({ port });
}
