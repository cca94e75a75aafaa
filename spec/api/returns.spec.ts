import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Validator } from '@seriousme/openapi-schema-validator';
import { createApp, guard, NotFound, status } from 'dewberry';
import { formats, openapi, resource, returns, services } from 'dewberry/api';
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
