import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Forbidden, guard, Redirect } from 'dewberry';
import { cors } from 'dewberry/site';
import { browserPage } from '../support/browser.js';
import { listen, onBothHosts, quietApp } from '../support/hosts.js';

const APP = 'https://app.test';
const told = ({ status, headers }) => [
  status,
  Object.fromEntries(
    [...headers]
      .filter(([name]) => /^(?:access-control|vary)/.test(name))
      .map(([name, value]) => [name.replace('access-control-', ''), value]),
  ),
];
const preflight = (origin, more) => ({
  method: 'OPTIONS',
  headers: { origin, 'access-control-request-method': 'PUT', ...more },
});

onBothHosts(
  'a listed origin is granted every answer, errors too, and each answer varies by it',
  async ({ app, ask }) => {
    app.use(async (req, next) => ((await next()) && req.path === 'late' ? new Forbidden() : undefined));
    app.use(cors({ origin: ['HTTPS://App.test:443/', 'capacitor://localhost'], credentials: true, expose: ['ETag'] }));
    app.get('^(ok|late)$', () => 'ok');
    app.get('^moved$', () => new Redirect('/ok'));
    app.get('^crash$', () => null.x);
    app.get('^relayed$', () => new Response('', { headers: { 'access-control-allow-origin': '*', vary: 'Cookie' } }));
    const granted = { 'allow-origin': APP, 'allow-credentials': 'true', 'expose-headers': 'ETag' };
    for (const [path, status, vary] of [
      ['/ok', 200, 'Origin'],
      ['/moved', 303, 'Origin'],
      ['/none', 404, 'Accept, Origin'],
      ['/%FF', 400, 'Accept, Origin'],
      ['/crash', 500, 'Accept, Origin'],
      ['/late', 403, 'Accept, Origin'],
      ['/relayed', 200, 'Cookie, Origin'],
    ])
      assert.deepEqual(told(await ask(path, { headers: { origin: APP } })), [status, { ...granted, vary }], path);
    for (const origin of ['https://app.test.evil.test', 'http://app.test', 'null', undefined])
      assert.deepEqual(told(await ask('/ok', { headers: origin && { origin } })), [200, { vary: 'Origin' }]);
    assert.equal(
      told(await ask('/ok', { headers: { origin: 'capacitor://localhost' } }))[1]['allow-origin'],
      'capacitor://localhost',
    );
  },
);

onBothHosts('a preflight is answered ahead of guards, and any other OPTIONS goes on', async ({ app, ask }) => {
  app.use(cors({ origin: (origin) => origin.endsWith('.test'), maxAge: 0 }));
  app.put(
    '^$',
    guard(() => false),
    () => {},
  );
  const vary = 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers';
  assert.deepEqual(told(await ask('/', preflight(APP, { 'access-control-request-headers': 'authorization' }))), [
    204,
    { 'allow-origin': APP, 'allow-methods': 'PUT', 'allow-headers': 'authorization', 'max-age': '0', vary },
  ]);
  assert.deepEqual(told(await ask('/', preflight('https://evil.example'))), [403, { vary: `Accept, ${vary}` }]);
  assert.equal((await ask('/', { method: 'OPTIONS', headers: { origin: APP } })).headers.get('allow'), 'PUT, OPTIONS');
});

onBothHosts('an open app gives all the same answer, and listed methods and headers are told', async ({ app, ask }) => {
  app.use(cors({ methods: ['patch'], headers: ['X-Key'] }));
  app.get('^$', () => 'ok');
  assert.deepEqual(told(await ask('/')), [200, { 'allow-origin': '*' }]);
  const [, granted] = told(await ask('/', preflight(APP, { 'access-control-request-headers': 'x-other' })));
  assert.deepEqual([granted['allow-methods'], granted['allow-headers']], ['PATCH', 'X-Key']);
});

test('any origin together with credentials is refused at once, as is any option that cannot be honoured', () => {
  for (const origin of ['*', [APP, '*'], () => true, (from) => from.startsWith('https:')])
    assert.throws(() => cors({ origin, credentials: true }), /any site could act as its visitor/);
  for (const origin of [true, /app/, 'app.test', 'null', 'https://*.test', `${APP}/path`, `${APP},${APP}`])
    assert.throws(() => cors({ origin }), /a function, or a list in which each is a scheme and a host/);
  assert.throws(() => cors({ origin: async () => false, credentials: true }), /true or false at once/);
  assert.throws(() => cors({ origin: APP, credentials: 'false' }), /true or false/);
  assert.throws(() => cors({ origin: APP, credentials: true, expose: ['*'] }), /take \* for a name/);
  assert.throws(() => cors({ credentials: true }), /any site could act as its visitor/);
  assert.throws(() => cors({ origin: undefined }), /is its variable set/);
  assert.throws(() => cors({ origins: [APP] }), /got origins/);
  assert.throws(() => cors({ methods: 'GET,PUT' }), /list of names/);
  assert.throws(() => cors({ maxAge: '1h' }), /whole number of seconds/);
});

test('in Chromium, a listed origin calls with its cookie and reads errors, and another cannot', async (t) => {
  const page = await browserPage(t);
  if (!page) return;
  const front = async () =>
    `http://127.0.0.1:${await listen(t, (_req, res) => res.setHeader('content-type', 'text/html').end('Front'))}`;
  const [listed, other] = [await front(), await front()];
  const { app } = quietApp();
  const saved = [];
  app.use(cors({ origin: listed, credentials: true, expose: ['X-Count'] }));
  app.post('^login$', (req) => req.response.setCookie('user', 'ann'));
  app.put(
    '^notes$',
    guard((req) => req.cookies.user),
    (req) => {
      req.response.headers.set('X-Count', saved.push(req.data));
      return req.cookies.user;
    },
  );
  const api = `http://127.0.0.1:${await listen(t, app)}`;
  const call = (method, path) =>
    page.evaluate(
      ([url, method]) =>
        fetch(url, { method, credentials: 'include', headers: { 'content-type': 'application/json' }, body: '1' }).then(
          (response) => [response.status, response.headers.get('x-count')],
          ({ name }) => name,
        ),
      [api + path, method],
    );
  await page.goto(listed);
  assert.deepEqual(await call('PUT', '/notes'), [403, null]);
  assert.deepEqual(await call('POST', '/login'), [204, null]);
  assert.deepEqual(await call('PUT', '/notes'), [200, '1']);
  assert.deepEqual(await call('DELETE', '/notes'), [405, null]);
  await page.goto(other);
  assert.deepEqual([await call('PUT', '/notes'), saved], ['TypeError', [1]]);
});
