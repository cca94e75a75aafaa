import { readFile, stat } from 'node:fs/promises';
import { getCookie, H3, readBody, redirect, serve, serveStatic, setCookie } from 'h3';
import { listByHand, noteSchema, sealedByHand, userByHand } from '../site.js';
import { announce, base, HTML, MISSING, PAGE, ROUTES, workload } from '../subject.js';

const app = new H3();
const page = (event, text) => {
  event.res.headers.set('content-type', HTML);
  return text;
};
if (workload === 'middleware') {
  app.use((event) => {
    event.context.user = 'ann';
  });
  app.use((event) => {
    event.res.headers.set('x-served-by', 'bench');
  });
}
// Its own sessions are encrypted, which is more work than the others do.
app.get('/login', (event) => setCookie(event, 's', sealedByHand()) ?? 'in');
app.get('/user', (event) => page(event, userByHand(getCookie(event, 's'))));
const pathOf = (id) => `public${id.slice('/assets'.length)}`;
app.get('/assets/**', (event) =>
  serveStatic(event, {
    getContents: (id) => readFile(pathOf(id)),
    getMeta: (id) => stat(pathOf(id)).then(({ size, mtimeMs }) => ({ size, mtime: mtimeMs })),
  }),
);
if (workload === 'validated') {
  const Note = await noteSchema();
  app.post('/notes', async (event) => ({ name: Note.parse(await event.req.json()).name }));
}
app.get('/list', (event) => page(event, listByHand()));
app.get('/', (event) => page(event, PAGE));
app.get('/old', () => redirect('/new', 303));
app.get('/me', async (event) => page(event, `Hello, ${event.context.user}`));
app.post('/echo', (event) => event.req.json());
app.post('/form', async (event) => page(event, `Thanks, ${(await readBody(event)).name}`));
for (let index = 0; index < ROUTES; index++)
  app.get(`/${base(index)}/:id(\\d+)`, (event) => page(event, `Item ${event.context.params.id}`));
app.all('/**', (event) => {
  event.res.status = 404;
  return page(event, MISSING);
});

const server = await serve(app, { hostname: '127.0.0.1', port: 0, silent: true }).ready();
announce(Number(new URL(server.url).port));
