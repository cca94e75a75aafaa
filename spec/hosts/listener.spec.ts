import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, createApp, guard, status } from 'dewberry';
import express from 'express';
import { asJson, client, jsonOf, listen, quietApp, said, statusOf, textOf, until } from '../support/hosts.js';

test('a mounted listener gets the rest of the URL and the whole body, and its answer is counted', async (t) => {
  const { app, logs } = quietApp({ limits: { body: 5 } });
  const outcomes = [];
  const shop = createApp();
  app.before((req) => {
    req.response.setCookie('hook', '1');
    req.onFinish(({ status, bytes }) => outcomes.push([status, bytes, req.fullpath]));
  });
  shop.mount('/é', async (req, res) => res.writeHead(201).end([req.baseUrl, req.url, await req.toArray()].join(' ')));
  app.mount('/shop', shop);
  const ask = client(await listen(t, app));
  const response = await ask('/sh%6Fp/%c3%a9/a%2Fb?c', asJson({ a: 1 }));
  assert.deepEqual(await said(response), [201, '/shop/%C3%A9 /a%2Fb?c {"a":1}']);
  assert.deepEqual(
    response.headers.getSetCookie().map((line) => line.split(';')[0]),
    ['hook=1'],
  );
  assert.deepEqual(await until(() => outcomes[0]), [201, 29, '/sh%6Fp/%c3%a9/a%2Fb?c']);
  assert.equal(await textOf(ask('/shop/%C3%A9')), '/shop/%C3%A9 / ');
  assert.deepEqual(logs, []);
  assert.equal(await statusOf(app.request('/shop/é')), 500);
  assert.match(logs.pop(), /A mounted listener needs a Node host/);
});

test("an Express app is mounted, and what it does not answer gets the outer app's pages", async (t) => {
  const { app, logs } = quietApp();
  const legacy = express().use(express.json());
  legacy.post('/notes/:id', (req, res) => res.json([req.params.id, req.body, req.baseUrl, req.path, req.originalUrl]));
  legacy.get('/crash', () => assert.fail('in Express'));
  app.use(connect((_, __, next) => next()));
  app.mount('/old', legacy);
  app.error((req, error) => `${error.status} at ${req.native.url}`);
  const ask = client(await listen(t, app));
  assert.deepEqual(await jsonOf(ask('/old/notes/7', asJson([1]))), ['7', [1], '/old', '/notes/7', '/old/notes/7']);
  assert.deepEqual(await said(ask('/old/none')), [404, '404 at /old/none']);
  assert.deepEqual(await said(ask('/old/crash')), [500, '500 at /old/crash']);
  assert.match(logs.pop(), /in Express/);
});

test('no spelling that a listener takes for a guarded path gets past the guard', async (t) => {
  const { app } = quietApp();
  const reached = [];
  app.before(
    '^(?:express|url)/admin$',
    guard(() => false),
  );
  app.before(
    '^express/staff/',
    guard(() => false),
  );
  app.mount(
    '/express',
    express().get(['/admin', '/staff/'], (req, res) => res.json(reached.push(req.originalUrl))),
  );
  app.mount('/url', (req, res) => {
    if (decodeURIComponent(new URL(req.url, 'http://a.test').pathname) === '/admin') reached.push(req.originalUrl);
    res.end();
  });
  const ask = client(await listen(t, app));
  assert.equal(await statusOf(ask('/express/admin')), 403);
  const spellings = [
    'ADMIN',
    'admin/',
    'staff',
    '%61dmin',
    '/admin',
    '/x/admin',
    '../admin',
    '%2e%2E/admin',
    'x/../admin',
    'x\\..\\admin',
    '\\x/admin',
    'admin#x',
  ];
  for (const prefix of ['express', 'url']) for (const path of spellings) await statusOf(ask(`/${prefix}/${path}`));
  assert.deepEqual(reached, []);
});

test('a body that a hook has read, or a cookie that comes too late, is logged', async (t) => {
  const { app, logs } = quietApp();
  app.use(async (req, next) => {
    await next();
    if (req.path === 'old/late') req.response.setCookie('a', '1');
  });
  app.before(async (req) => void (await req.text()));
  app.mount('/old', (_, res) => res.end());
  const ask = client(await listen(t, app));
  assert.equal(await statusOf(ask('/old', asJson([1]))), 500);
  assert.match(logs.pop(), /the mounted listener would get none/);
  await statusOf(ask('/old/late'));
  assert.match(await until(() => logs.pop()), /a cookie came too late/);
});

test('mount refuses a modifier or a guard, and warns of a mount behind a mount', () => {
  const { app, logs } = quietApp();
  const listener = (_, res) => res.end();
  for (const args of [[guard(() => true)], [guard(() => true), listener], [listener, status(201)]])
    assert.throws(() => app.mount('/a', ...args), /takes no modifier/);
  assert.throws(() => app.mount('/a', listener, listener), /one app or listener/);
  assert.throws(() => app.mount('/a', {}), /a \(req, res\) listener/);
  for (const prefix of ['/api/first', '/api', '/apis']) app.mount(prefix, createApp());
  assert.deepEqual(logs, []);
  app.mount('/api/admin', listener);
  assert.match(logs.join(), /\/api\/admin is never reached, as \/api was mounted first/);
});
