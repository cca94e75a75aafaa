import { resolve } from 'node:path';
import formbody from '@fastify/formbody';
import Fastify from 'fastify';
import { listByHand, noteSchema, SECRET, SESSION } from '../site.js';
import { announce, base, HTML, MISSING, PAGE, ROUTES, workload } from '../subject.js';

const app = Fastify();
if (workload === 'form') await app.register(formbody);
if (workload === 'middleware') {
  app.decorateRequest('user', '');
  app.addHook('onRequest', (request, _reply, done) => {
    request.user = 'ann';
    done();
  });
  app.addHook('onSend', (_request, reply, payload, done) => {
    reply.header('x-served-by', 'bench');
    done(null, payload);
  });
}
if (workload === 'session') {
  await app.register(import('@fastify/cookie'), { secret: SECRET });
  app.get('/login', (_request, reply) => void reply.setCookie('s', SESSION, { signed: true }).send('in'));
  app.get(
    '/user',
    (request, reply) => void reply.type(HTML).send(JSON.parse(request.unsignCookie(request.cookies.s).value).user),
  );
}
if (workload === 'file') await app.register(import('@fastify/static'), { root: resolve('public'), prefix: '/assets/' });
if (workload === 'validated') {
  const Note = await noteSchema();
  app.post('/notes', (request, reply) => void reply.send({ name: Note.parse(request.body).name }));
}
app.get('/list', (_request, reply) => void reply.type(HTML).send(listByHand()));
app.get('/', (_request, reply) => void reply.type(HTML).send(PAGE));
app.get('/old', (_request, reply) => void reply.redirect('/new', 303));
app.get('/me', async (request, reply) => {
  reply.type(HTML);
  return `Hello, ${request.user}`;
});
app.post('/echo', (request, reply) => void reply.send(request.body));
app.post('/form', (request, reply) => void reply.type(HTML).send(`Thanks, ${request.body.name}`));
for (let index = 0; index < ROUTES; index++) {
  app.get(`/${base(index)}/:id(^\\d+$)`, (request, reply) => void reply.type(HTML).send(`Item ${request.params.id}`));
}
app.setNotFoundHandler((_request, reply) => void reply.code(404).type(HTML).send(MISSING));

await app.listen({ host: '127.0.0.1', port: 0 });
announce(app.server.address().port);
