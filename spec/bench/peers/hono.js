import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { listThrough, noteSchema, SECRET, SESSION } from '../site.js';
import { announce, base, MISSING, PAGE, ROUTES, workload } from '../subject.js';

const app = new Hono();
if (workload === 'middleware') {
  app.use(async (c, next) => {
    c.set('user', 'ann');
    await next();
  });
  // Set before next(), since afterwards Hono has to copy the Response.
  app.use(async (c, next) => {
    c.header('x-served-by', 'bench');
    await next();
  });
}
if (workload === 'session') {
  const { getSignedCookie, setSignedCookie } = await import('hono/cookie');
  app.get('/login', (c) => setSignedCookie(c, 's', SESSION, SECRET).then(() => c.html('in')));
  app.get('/user', async (c) => c.html(JSON.parse(await getSignedCookie(c, SECRET, 's')).user));
}
if (workload === 'file') {
  const { serveStatic } = await import('@hono/node-server/serve-static');
  app.get('/assets/*', serveStatic({ root: 'public', rewriteRequestPath: (path) => path.slice('/assets'.length) }));
}
if (workload === 'validated') {
  const Note = await noteSchema();
  app.post('/notes', async (c) => c.json({ name: Note.parse(await c.req.json()).name }));
}
if (workload === 'rows') {
  const { html } = await import('hono/html');
  app.get('/list', (c) => c.html(listThrough(html)));
}
app.get('/', (c) => c.html(PAGE));
app.get('/old', (c) => c.redirect('/new', 303));
app.get('/me', async (c) => c.html(`Hello, ${c.get('user')}`));
app.post('/echo', async (c) => c.json(await c.req.json()));
app.post('/form', async (c) => c.html(`Thanks, ${(await c.req.parseBody()).name}`));
for (let index = 0; index < ROUTES; index++)
  app.get(`/${base(index)}/:id{[0-9]+}`, (c) => c.html(`Item ${c.req.param('id')}`));
app.notFound((c) => c.html(MISSING, 404));

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) => announce(port));
