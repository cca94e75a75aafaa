import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, createApp, Forbidden, guard } from 'dewberry';
import { trustProxy } from 'dewberry/server';
import { methodOverride, sessions } from 'dewberry/site';
import express from 'express';
import { asForm, client, jsonOf, listen, onBothHosts, quietApp, said, statusOf, textOf } from '../support/hosts.js';
import { served } from '../support/servers.js';

const rewriter = connect((req, _, next) => {
  req.url = req.headers['x-url'] ?? req.url;
  req.method = req.headers['x-method'] ?? req.method;
  next();
});
const to = (url) => ({ headers: { 'x-url': url } });
const overrider = (req, next) => {
  req.method = req.param('_method') ?? req.method;
  return next();
};

test('routes, hooks, guards and fields follow a rewritten URL', async (t) => {
  const { app } = quietApp();
  app.use((req, next) => req.params && req.env && next());
  app.use(rewriter);
  app.before('^admin/', () => new Forbidden());
  app.get('^admin/x$', () => 'reached');
  app.get(
    '^guarded$',
    guard(() => false),
    () => 'reached',
  );
  app.get('^new/(.+)$', (req, word) => [word, req.params, req.env.PATH_INFO, req.env.QUERY_STRING, req.fullpath]);
  const hosts = [
    ['', client(await listen(t, app)), ''],
    ['/shop', client(await listen(t, express().use('/shop', app))), ''],
    ['/shop', (await served(t, app, { urlPrefix: '/shop' })).ask, '/shop'],
  ];
  for (const [prefix, ask, kept] of hosts) {
    const from = (url) => ask(`${prefix}/old?a=1`, to(kept + url));
    assert.deepEqual(await jsonOf(from('/new/%C3%A9?b=2')), ['é', { b: '2' }, '/new/é', 'b=2', `${prefix}/old?a=1`]);
    for (const [url, status] of [
      ['/admin/x', 403],
      ['/guarded', 403],
      ['/new/%ff', 400],
      [`/new/${'x'.repeat(9000)}`, 414],
    ])
      assert.equal(await statusOf(from(url)), status);
  }
});

test("a rewrite inside a mounted app meets the outer app's hooks, and cannot leave", async (t) => {
  const { app, logs } = quietApp();
  const [middle, inner] = [createApp(), createApp()];
  app.before('^a/b/admin', () => new Forbidden());
  middle.before((req) => (req.method === 'DELETE' ? `refused at ${req.path}` : undefined));
  inner.use(rewriter);
  inner.route('*', '^(.*)$', (req) => req.path);
  middle.mount('/b', inner);
  app.mount('/a', middle);
  const ask = client(await listen(t, app));
  assert.equal(await textOf(ask('/a/b/old', to('/a/b/new'))), 'new');
  assert.equal(await statusOf(ask('/a/b/old', to('/a/b/admin'))), 403);
  assert.equal(await textOf(ask('/a/b/old', { headers: { 'x-method': 'DELETE' } })), 'refused at b/old');
  assert.equal(await statusOf(ask('/a/b/old', to('/elsewhere'))), 500);
  assert.match(logs.join(), /put it on the outer app/);
});

onBothHosts(
  'middleware can set the method, and the response is framed by the one that was sent',
  async ({ app, ask }) => {
    app.use(overrider);
    app.del('^$', (req) => [req.method, req.env.REQUEST_METHOD, req.data]);
    app.get('^$', () => 'page');
    assert.deepEqual(await jsonOf(ask('/?_method=delete', asForm('a=1'))), ['DELETE', 'DELETE', { a: '1' }]);
    assert.deepEqual(await said(ask('/?_method=HEAD', asForm('a=1'))), [200, 'page']);
    const head = await ask('/?_method=GET', { method: 'HEAD' });
    assert.deepEqual([head.headers.get('content-length'), await head.text()], ['4', '']);
    assert.equal(await statusOf(ask('/?_method=a+b')), 500);
  },
);

onBothHosts('the method cannot be set once a route or a mount has matched', async ({ app, ask, logs }) => {
  const change = (req) => void (req.method = 'DELETE');
  app.get('^$', change);
  app.before('^inner', change);
  app.mount('/inner', createApp());
  for (const path of ['/', '/inner']) {
    assert.equal(await statusOf(ask(path)), 500);
    assert.match(logs.pop(), /set it in middleware, before next/);
  }
});

test("after a rewrite in a mounted app, the outer hooks still read the outer app's session", async () => {
  const [{ app }, { app: inner }] = [quietApp(), quietApp()];
  const secret = 'a test secret that is 32 bytes or more';
  app.use(sessions({ secret }));
  app.before((req) => (req.method === 'DELETE' && !req.session.user ? new Forbidden() : undefined));
  inner.use(sessions({ secret, name: 'inner' }));
  inner.use(methodOverride());
  inner.del('^$', () => 'deleted');
  for (const each of [app, inner]) each.get('^login$', (req) => (req.session.user = 'ann'));
  app.mount('/inner', inner);
  for (const [login, status] of [
    ['/inner/login', 403],
    ['/login', 200],
  ]) {
    const [cookie] = (await app.request(login)).headers.get('set-cookie').split(';');
    assert.equal((await app.request('/inner?_method=DELETE', { method: 'POST', headers: { cookie } })).status, status);
  }
});

test('a prefix that an app mounted at / takes off does not hide the path from the outer hooks', async () => {
  const [{ app }, { app: inner }] = [quietApp(), quietApp()];
  app.before('^admin', () => new Forbidden());
  inner.use(trustProxy(0, { urlPrefix: '/shop' }));
  inner.get('', () => 'open');
  app.mount('/', inner);
  assert.deepEqual([(await app.request('/shop/admin')).status, (await app.request('/shop/cart')).status], [403, 200]);
});
