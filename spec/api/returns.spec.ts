import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { Validator } from '@seriousme/openapi-schema-validator';
import { createApp, guard, NotFound, status } from 'dewberry';
import { clean, formats, openapi, resource, returns, services } from 'dewberry/api';
import { z } from 'zod';
import { onBothHosts, said, sending, statusOf } from '../support/hosts.js';

const Note = z.object({ id: z.number() });

onBothHosts('returns sets the status, and under debug checks the value', async ({ app, ask, logs }) => {
  const values = { good: { id: 1 }, bad: { id: 'x' }, more: { id: 1, hash: 'h' }, gone: new NotFound() };
  app.get('^n/(.+)$', returns(Note, 201), returns(null, 204), async (_req, name) => values[name]);
  app.get('^text$', status(202), returns(z.string()), () => 'a');
  services({ nothing: returns(null, 204)(() => {}) }, { app });
  const statuses = () =>
    Promise.all(['good', 'bad', 'more', 'gone', 'none'].map((name) => statusOf(ask(`/n/${name}`))));
  assert.deepEqual([await statuses(), logs], [[201, 201, 201, 404, 204], []]);
  app.debug = true;
  assert.deepEqual(await statuses(), [201, 500, 201, 404, 204]);
  assert.match(logs.join(), /201 is not what returns\(\) declares: id: /);
  assert.match(logs.join(), /holds hash/);
  assert.deepEqual(await said(ask('/text')), [202, '"a"']);
  assert.equal(await statusOf(ask('/nothing', { method: 'POST' })), 204);
  const { paths } = openapi(app);
  assert.deepEqual(
    [paths['/n/{p1}'].get, paths['/text'].get].map(({ responses }) => Object.keys(responses)),
    [['201', '204'], ['202']],
  );
});

test("the document has each guard on a route's way, the user's members, and what it cannot list", async () => {
  const [app, inner] = [createApp(), createApp()];
  app.before(
    '^admin/',
    guard(() => false, { scheme: { type: 'http', scheme: 'bearer' } }),
  );
  const key = guard(() => false, { name: 'key', scheme: { type: 'apiKey', in: 'header', name: 'X-Key' } });
  inner.get('^users/(\\d+)$', key, () => '');
  app.mount('/admin', inner);
  app.get('^(admin|open)/$', () => '');
  app.get('^items/(\\d+)$', () => '');
  app.get('^items/([a-z-]+)$', () => '');
  app.get('.*/', () => '');
  const document = openapi(app, { errors: Note, merge: { paths: { '/items/{p1}': { get: { summary: 'One' } } } } });
  const [user, item] = [document.paths['/admin/users/{p1}'].get, document.paths['/items/{p1}'].get];
  assert.deepEqual([user.security, item.security], [[{ bearer: [], key: [] }], undefined]);
  assert.deepEqual([item.summary, Object.keys(item.responses)], ['One', ['200', '204']]);
  assert.deepEqual(user.responses[403].content, {
    'application/json': { schema: { $ref: '#/components/schemas/Error' } },
  });
  assert.deepEqual(document['x-unlisted'], ['GET ^items/([a-z-]+)$', 'GET .*/']);
  assert.deepEqual(await new Validator().validate(document), { valid: true });
});

onBothHosts('a format may take bytes, and may send the errors', async ({ app, ask }) => {
  const negotiated = formats({
    'application/zip': { deserializeBytes: (bytes) => [...bytes] },
    'text/plain': { extension: 'txt', serialize: ({ title }) => title },
  });
  resource('a', 'as', { create: (req) => req.data, show: () => new NotFound() }, { app, formats: negotiated });
  app.error(negotiated.errorPage);
  assert.deepEqual(await said(ask('/as', sending('application/zip', Uint8Array.of(255, 0)))), [200, '[255,0]']);
  assert.deepEqual(await said(ask('/as/0.txt')), [404, 'Not Found']);
  assert.deepEqual(await said(ask('/as/0')), [404, '{"title":"Not Found","status":404}']);
});

test('a guard or a class that would be ignored throws', () => {
  const [app, deny] = [createApp(), guard(() => false)];
  for (const rest of [[{ app }, deny], [deny], [{ app, guards: [deny] }]]) {
    assert.throws(() => resource('a', 'as', { index() {} }, ...rest), /takes no modifier/);
    assert.throws(() => services({ a() {} }, ...rest), /takes no modifier/);
  }
  assert.throws(
    () =>
      services(
        new (class {
          a() {}
        })(),
        { app },
      ),
    /methods of a class/,
  );
});

test('the document allows each reply that a declared result or a guard can give', async () => {
  const app = createApp();
  app.get('^error$', returns(Note), returns(Note, 422), () => {});
  app.get('^optional$', returns(Note.optional()), () => {});
  app.get('^empty$', returns(Note.optional()), returns(null, 204), () => {});
  app.get(
    '^found$',
    guard(() => new NotFound()),
    returns(Note),
    () => {},
  );
  const responses = (path, options) => openapi(app, options).paths[path].get.responses;
  const schemaOf = ({ content }) => content['application/json'].schema;
  assert.deepEqual(Object.keys(responses('/error')[422].content), ['application/json', 'application/problem+json']);
  assert.equal(schemaOf(responses('/error', { errors: Note })[422]).anyOf.length, 2);
  assert.deepEqual(await said(app.request('/optional')), [200, 'null']);
  assert.deepEqual(schemaOf(responses('/optional')[200]).anyOf[1], { type: 'null' });
  assert.equal(schemaOf(responses('/empty')[200]).anyOf, undefined);
  assert.deepEqual(Object.keys(responses('/found')), ['200', '4XX']);
  assert.deepEqual(await new Validator().validate(openapi(app)), { valid: true });
});

onBothHosts('the first result is the usual one, and the status chooses another', async ({ app, ask, logs }) => {
  app.debug = true;
  app.get('^(set)?$', returns(Note), returns(z.string(), 201), (req, set) => {
    if (set) req.response.status = 201;
    return 'a';
  });
  assert.deepEqual([await statusOf(ask('/set')), await statusOf(ask('/'))], [201, 500]);
  assert.match(logs.join(), /set req\.response\.status/);
});

onBothHosts('a Date that no request can hold is named once, with the cure', async ({ app, ask, logs }) => {
  const dates = { bare: z.date(), coerced: z.coerce.date(), made: z.preprocess((text) => new Date(text), z.date()) };
  for (const [name, at] of Object.entries(dates)) {
    app.post(`^${name}$`, clean(z.object({ at })), () => '');
    for (const _ of [1, 2])
      assert.equal(await statusOf(ask(`/${name}`, sending('application/json', '{"at":"x"}'))), 400);
    assert.equal(/z\.coerce\.date/.test(openapi(app).paths[`/${name}`].post.description), name === 'bare');
  }
  assert.equal(logs.length, 1);
  assert.match(logs[0], /\^bare\$: .*z\.coerce\.date\(\)/);
});

test("a service that returns another realm's error answers 500", async () => {
  const app = createApp({ logger: { ...console, error() {} } });
  services({ fail: () => runInNewContext('Object.assign(new Error(), { path: "/secret" })') }, { app });
  assert.equal((await app.request('/fail', { method: 'POST' })).status, 500);
});
