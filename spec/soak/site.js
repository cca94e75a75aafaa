// What the soak loads. Each process tells its own state on SIGUSR2.
import { readdirSync } from 'node:fs';
import { app, error, get, html, post, Redirect, timeout, use } from 'dewberry';
import { channel } from 'dewberry/bus';
import { serve } from 'dewberry/server';
import { csrf, events, file, sessions, socket } from 'dewberry/site';

use(csrf());
use(sessions({ secret: 'a soak secret that is 32 bytes or more' }));
get('^$', () => 'home');
get('^items/(\\d+)$', async (_req, id) => html`Item ${id}`);
get('^(.+)/(.+)/(.+)\\.txt$', (_req, first) => `${first.length}`);
get('^old$', () => new Redirect('/'));
get('^visit$', (req) => (req.session.visits = 1));
get('^bug$', () => JSON.parse('{'));
get('^rejects$', () => Promise.reject('busy'));
get(
  '^stuck$',
  timeout(20)(() => new Promise(() => {})),
);
get('^small$', () => file(`${process.env.FILES}/small.txt`));
get('^large$', () => file(`${process.env.FILES}/large.bin`));
get('^live$', () => events(new ReadableStream(), { heartbeat: 50 }));
const news = channel('news');
get('^talk$', () =>
  socket(
    async (peer) => {
      peer.relay(news.subscribe());
      for await (const text of peer) {
        if (text === 'bug') JSON.parse('{');
        else if (text === 'flood') while (!peer.signal.aborted) peer.send(Buffer.alloc(65_536));
        else await news.publish(text);
      }
    },
    { backlog: 100_000 },
  ),
);
post('^echo$', (req) => req.data);
post('^upload$', (req) => req.params.file.size);
error(404, () => 'missing');

const EXPECTED = /GET \/(bug|rejects): answered 500|GET \/stuck: timed out|its socket failed|a socket was dropped/;
const logger = {
  info: console.log,
  warn: (entry) => EXPECTED.test(entry) || console.error(entry),
  error: (entry) => EXPECTED.test(entry) || console.error(entry),
};
const server = await serve(app, {
  port: 0,
  workers: 2,
  logger,
  metricsPort: 0,
  accessLog: '/dev/null',
  requestContext: true,
});

process.on('SIGUSR2', async () => {
  for (let pass = 0; pass < 3; pass++) await new Promise((resolve) => setTimeout(resolve, 50, globalThis.gc()));
  const { connections, inFlight } = server.stats();
  const state = {
    worker: server.isWorker,
    heap: process.memoryUsage().heapUsed,
    descriptors: readdirSync('/proc/self/fd').length,
  };
  console.log(`state ${JSON.stringify({ ...state, connections, inFlight })}`);
});
