import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BadRequest, Forbidden, HTTPError, html, NotFound, Redirect } from 'dewberry';
import { clean, expects, ValidationError } from 'dewberry/api';
import * as v from 'valibot';
import { z } from 'zod';
import { asForm, asJson, jsonOf, onBothHosts, said, sending, statusOf } from '../support/hosts.js';

const isFree = async (name) => name !== 'root';
const SCHEMAS = {
  zod: z.object({
    name: z.string().min(2).max(5).refine(isFree, 'taken'),
    age: z.number().min(0).max(150),
    code: z
      .string()
      .regex(/^[A-Z]+$/)
      .default('NONE'),
    theme: z.enum(['light', 'dark']).catch('light'),
    pets: z.array(z.object({ tags: z.array(z.string()) })),
  }),
  valibot: v.objectAsync({
    name: v.pipeAsync(v.string(), v.minLength(2), v.maxLength(5), v.checkAsync(isFree, 'taken')),
    age: v.pipe(v.number(), v.minValue(0), v.maxValue(150)),
    code: v.optional(v.pipe(v.string(), v.regex(/^[A-Z]+$/)), 'NONE'),
    theme: v.fallback(v.picklist(['light', 'dark']), 'light'),
    pets: v.array(v.object({ tags: v.array(v.string()) })),
  }),
};

for (const [library, schema] of Object.entries(SCHEMAS)) {
  onBothHosts(`${library} gives clean data, or a problem that names every bad field`, async ({ app, ask }) => {
    app.post(
      '^$',
      clean(schema)((req) => req.data),
    );
    const good = { name: 'Ann', age: 20, pets: [{ tags: ['cat'] }] };
    assert.deepEqual(await jsonOf(ask('/', asJson({ ...good, theme: 7, admin: true }))), {
      ...good,
      code: 'NONE',
      theme: 'light',
    });
    const response = await ask(
      '/',
      asJson({ name: 'Annabel', age: 151, code: 'x', pets: [{ tags: [] }, { tags: ['a', 1] }] }),
    );
    const { status, title, issues } = await response.json();
    assert.deepEqual([response.status, status, title], [400, 400, 'Bad Request']);
    assert.match(response.headers.get('content-type'), /^application\/problem\+json/);
    assert.deepEqual(issues.map(({ path }) => path).sort(), ['age', 'code', 'name', 'pets.1.tags.1']);
    assert.deepEqual((await jsonOf(ask('/', asJson({ ...good, name: 'root' })))).issues, [
      { path: 'name', message: 'taken' },
    ]);
    assert.equal((await jsonOf(ask('/', { method: 'POST' }))).issues[0].path, '');
    assert.equal(await statusOf(ask('/', sending('text/plain', JSON.stringify(good)))), 415);
    const flood = await jsonOf(ask('/', asJson({ ...good, pets: Array(2000).fill(1) })));
    assert.deepEqual([flood.issues.length, flood.detail.endsWith('and 1990 more')], [1000, true]);
  });
}

onBothHosts('the query is validated where the method has no body, after any guard', async ({ app, ask }) => {
  app.before((req) => (req.param('banned') ? new Forbidden() : undefined));
  app.route(
    ['GET', 'DELETE', 'POST'],
    '^$',
    clean(z.object({ page: z.coerce.number().int() }))((req) => req.data),
  );
  for (const method of ['GET', 'DELETE']) assert.deepEqual(await jsonOf(ask('/?page=2', { method })), { page: 2 });
  assert.deepEqual(await jsonOf(ask('/?page=2', { ...asJson({ page: 3 }), method: 'DELETE' })), { page: 3 });
  assert.equal((await jsonOf(ask('/?page=x'))).issues[0].path, 'page');
  assert.match((await said(ask('/?page=x', { headers: { accept: 'text/html' } })))[1], /<p>page: /);
  assert.equal(await statusOf(ask('/?page=2', { method: 'POST' })), 400);
  assert.equal(await statusOf(ask('/?banned=1')), 403);
});

onBothHosts('an error(400) page shows the issues on a form, with what was typed', async ({ app, ask }) => {
  app.post(
    '^$',
    clean(z.object({ name: z.string().min(9, 'too short') }))(() => 'saved'),
  );
  app.error(
    400,
    (req, err) =>
      err instanceof ValidationError &&
      html`<input value="${req.param('name')}">${err.issues.map(({ path, message }) => `${path} is ${message}`)}`,
  );
  assert.deepEqual(await said(ask('/', asForm('name=%22A'))), [400, '<input value="&quot;A">name is too short']);
});

onBothHosts('a problem carries the causes that are HTTPErrors, and no other', async ({ app, ask }) => {
  const hidden = new Error('SECRET', { cause: new Forbidden('SECRET') });
  app.get('^$', () => new HTTPError(409, 'outer', { cause: new NotFound('inner', { cause: hidden }) }));
  assert.deepEqual(await jsonOf(ask('/', { headers: { accept: 'application/json' } })), {
    title: 'Conflict',
    status: 409,
    detail: 'outer',
    causes: [{ title: 'Not Found', status: 404, detail: 'inner' }],
  });
});

onBothHosts(
  "a status that a handler has not declared is a logged 500, and the client's faults stay theirs",
  async ({ app, ask, logs }) => {
    const failures = {
      missing: new NotFound(),
      bad: new BadRequest(),
      moved: new Redirect('/'),
      other: new Forbidden('SECRET'),
    };
    app.post('^thrown/(.+)$', expects(400)(expects(404)((_req, name) => Promise.reject(failures[name]))));
    app.post(
      '^returned$',
      expects()(async (req) => (req.param('a') ?? (await req.text())) || failures.other),
    );
    const post = { method: 'POST' };
    for (const [name, status] of Object.entries({ missing: 404, bad: 400, moved: 303 }))
      assert.equal(await statusOf(ask(`/thrown/${name}`, post)), status);
    assert.equal(await statusOf(ask('/returned?a=1&a[b]=2', post)), 400);
    assert.equal(await statusOf(ask('/returned', sending('text/plain; charset=nonsense', 'x'))), 415);
    assert.equal(await statusOf(ask('/returned', sending('text/plain', 'x'.repeat(2 ** 20 + 1)))), 413);
    assert.deepEqual(logs, []);
    for (const path of ['/thrown/other', '/returned'])
      assert.deepEqual(await jsonOf(ask(path, post)), { title: 'Internal Server Error', status: 500 });
    assert.match(logs[0], /answered 403, and declares only expects\(404, 400\)/);
  },
);

test('clean() and expects() refuse what they cannot use', () => {
  assert.throws(() => clean({ type: 'object' }), /Standard Schema/);
  assert.throws(() => expects(200), /from 400 to 999/);
});
