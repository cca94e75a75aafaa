import formbody from '@fastify/formbody';
import Fastify from 'fastify';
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
