import http from 'node:http';
import { app, error, get, post, Redirect, use } from 'dewberry';
import { announce, base, MISSING, PAGE, ROUTES, variant, workload } from './subject.js';

if (workload === 'middleware') {
  use((req, next) => {
    req.state.user = 'ann';
    return next();
  });
  use(async (_req, next) => {
    const reply = await next();
    reply.headers.set('x-served-by', 'bench');
    return reply;
  });
}
get('^$', () => PAGE);
get('^old$', () => {
  if (workload === 'thrown') throw new Redirect('/new');
  return new Redirect('/new');
});
get('^me$', async (req) => `Hello, ${req.state.user}`);
post('^echo$', (req) => req.data);
post('^form$', (req) => `Thanks, ${req.param('name')}`);
post('^upload$', (req) => req.params.file.size);
for (let index = 0; index < ROUTES; index++) get(`^${base(index)}/(\\d+)$`, (_req, id) => `Item ${id}`);
error(404, () => MISSING);

if (variant) {
  const { serve } = await import('dewberry/server');
  announce((await serve(app, { port: 0, ...JSON.parse(variant) })).port);
} else {
  const server = http.createServer(app).listen(0, '127.0.0.1', () => announce(server.address().port));
}
