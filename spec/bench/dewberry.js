import http from 'node:http';
import { app, before, error, get, guard, html, post, Redirect, use } from 'dewberry';
import { listThrough, noteSchema, SECRET } from './site.js';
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
if (workload === 'session') {
  use((await import('dewberry/site')).sessions({ secret: SECRET }));
  get('^login$', (req) => {
    req.session.user = 'ann';
    return 'in';
  });
  get('^user$', (req) => req.session.user);
}
if (workload === 'file') get('^assets/(.+)$', (await import('dewberry/site')).files('public'));
if (workload === 'validated')
  post('^notes$', (await import('dewberry/api')).clean(await noteSchema()), (req) => ({ name: req.data.name }));
if (workload === 'hook') {
  before('^account$', (req) => {
    req.state.user = 'ann';
  });
  get('^account$', (req) => `Hello, ${req.state.user}`);
}
if (workload === 'guard') {
  const signedIn = guard(() => 'ann');
  get('^account$', signedIn, (req) => `Hello, ${signedIn.of(req)}`);
}
if (workload === 'open') get('^account$', () => 'Hello, ann');
get('^list$', () => listThrough(html));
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
