import { app, get, NotFound, status } from 'dewberry';
import { clean, expects, openapi, resource, services } from 'dewberry/api';
import { serve } from 'dewberry/server';
import { z } from 'zod';

const Draft = z.object({ title: z.string().min(1).max(80), tags: z.array(z.string()).default([]) });
const Pair = z.object({ a: z.number(), b: z.number() });

const notes = new Map<string, z.output<typeof Draft> & { id: number }>();
let lastId = 0;

resource('note', 'notes', {
  index: () => [...notes.values()],
  show: expects(404)((_req, id) => notes.get(id) ?? new NotFound(`There is no note ${id}`)),
  create: status(201)(
    clean(Draft)((req) => {
      const note = { id: ++lastId, ...req.data };
      notes.set(`${note.id}`, note);
      req.response.headers.set('Location', req.urlFor('note', note.id));
      return note;
    }),
  ),
  destroy: status(204)((_req, id) => void notes.delete(id)),
});

// A client calls these with: service<typeof endpoints>(`${url}/v1`).sum({ a: 1, b: 2 })
export const endpoints = services(
  { sum: clean(Pair).service(({ a, b }) => a + b), now: () => new Date() },
  { prefix: 'v1' },
);

get('^openapi\\.json$', () => openapi(app, { title: 'Notes', version: '1.0.0' }));

await serve(app);
