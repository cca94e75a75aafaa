// The Fetch side, under Bun. The variant names the server.
import { announce, base, HTML, ROUTES, variant } from '../subject.js';

const headers = { 'content-type': HTML };
const bases = Array.from({ length: ROUTES }, (_, index) => base(index));

const handlers = {
  bare: () => (request) =>
    request.method === 'POST'
      ? request.json().then(({ name }) => Response.json({ name }))
      : new Response(`Item ${request.url.slice(request.url.lastIndexOf('/') + 1)}`, { headers }),
  async Dewberry() {
    const { app, get, post } = await import('../../../dist/app/index.js');
    for (const path of bases) get(`^${path}/(\\d+)$`, (_req, id) => `Item ${id}`);
    post('^echo$', (req) => ({ name: req.data.name }));
    return app.fetch;
  },
  async Elysia() {
    const app = new (await import('elysia')).Elysia();
    for (const path of bases) app.get(`/${path}/:id`, ({ params }) => new Response(`Item ${params.id}`, { headers }));
    app.post('/echo', ({ body }) => ({ name: body.name }));
    return app.compile().fetch;
  },
  async Hono() {
    const app = new (await import('hono')).Hono();
    for (const path of bases) app.get(`/${path}/:id{[0-9]+}`, (c) => c.html(`Item ${c.req.param('id')}`));
    app.post('/echo', async (c) => c.json({ name: (await c.req.json()).name }));
    return app.fetch;
  },
};

announce(Bun.serve({ hostname: '127.0.0.1', port: 0, fetch: await handlers[variant]() }).port);
