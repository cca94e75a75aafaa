import express from 'express';
import { listByHand, noteSchema, SECRET, SESSION } from '../site.js';
import { announce, base, MISSING, PAGE, ROUTES, workload } from '../subject.js';

const app = express().disable('x-powered-by').disable('etag');
if (workload === 'middleware') {
  app.use((_req, res, next) => {
    res.locals.user = 'ann';
    next();
  });
  app.use((_req, res, next) => {
    res.set('x-served-by', 'bench');
    next();
  });
}
if (workload === 'session') {
  app.use((await import('cookie-parser')).default(SECRET));
  app.get('/login', (_req, res) => res.cookie('s', SESSION, { signed: true }).send('in'));
  app.get('/user', (req, res) => res.send(JSON.parse(req.signedCookies.s).user));
}
if (workload === 'file') app.use('/assets', express.static('public'));
if (workload === 'validated') {
  const Note = await noteSchema();
  app.post('/notes', express.json(), (req, res) => res.json({ name: Note.parse(req.body).name }));
}
app.get('/list', (_req, res) => res.send(listByHand()));
app.get('/', (_req, res) => res.send(PAGE));
app.get('/old', (_req, res) => res.location('/new').status(303).end());
app.get('/me', async (_req, res) => res.send(`Hello, ${res.locals.user}`));
app.post('/echo', express.json(), (req, res) => res.json(req.body));
app.post('/form', express.urlencoded(), (req, res) => res.send(`Thanks, ${req.body.name}`));
for (let index = 0; index < ROUTES; index++)
  app.get(new RegExp(`^/${base(index)}/(\\d+)$`), (req, res) => res.send(`Item ${req.params[0]}`));
app.use((_req, res) => res.status(404).send(MISSING));

const server = app.listen(0, '127.0.0.1', () => announce(server.address().port));
