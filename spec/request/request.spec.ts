import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asForm, jsonOf, onBothHosts, quietApp, said, statusOf, textOf } from '../support/hosts.js';

onBothHosts("env has WSGI's keys, and is writable for one request", async ({ app, ask }) => {
  app.post('^', (req) => {
    req.env.count = (req.env.count ?? 0) + 1;
    return { env: req.env, url: req.url.href, ip: req.ip, agent: req.headers.get('X-Agent') };
  });
  const request = () =>
    jsonOf(ask('/a%20b?x=1', asForm('y=2', { 'x-agent': 'real', x_agent: 'forged', 'content-length': '3' })));
  await request();
  const { env, url, ip, agent } = await request();
  const expected = {
    REQUEST_METHOD: 'POST',
    SCRIPT_NAME: '',
    PATH_INFO: '/a b',
    QUERY_STRING: 'x=1',
    CONTENT_TYPE: 'application/x-www-form-urlencoded',
    CONTENT_LENGTH: '3',
    SERVER_PROTOCOL: 'HTTP/1.1',
    REMOTE_ADDR: '127.0.0.1',
    HTTP_X_AGENT: 'real',
    count: 1,
  };
  assert.deepEqual(env, { ...env, ...expected });
  assert.equal(url, new URL(`http://${env.SERVER_NAME}:${env.SERVER_PORT}/a%20b?x=1`).href);
  assert.deepEqual([ip, agent], ['127.0.0.1', 'real']);
});

onBothHosts('a form field replaces a query field, and query keeps what was sent', async ({ app, ask }) => {
  app.post('^$', (req) => [req.params, req.query, req.data]);
  assert.deepEqual(await jsonOf(ask('/?mode=a&q=1', asForm('mode=b'))), [
    { mode: 'b', q: '1' },
    'mode=a&q=1',
    { mode: 'b' },
  ]);
});

onBothHosts('params nest, append and keep odd names', async ({ app, ask }) => {
  app.get('^$', (req) => req.params);
  for (const [query, params] of [
    ['a[][x]=1&a[][x]=2', { a: [{ x: '1' }, { x: '2' }] }],
    ['a=1&a[]=2', { a: ['1', '2'] }],
    ['a=1&a=1', { a: ['1', '1'] }],
    ['a[b]=1&a[b]=2', { a: { b: ['1', '2'] } }],
    ['flag&=v&a]=1&a[b]c]=2', { flag: '', '': 'v', 'a]': '1', 'a[b]c]': '2' }],
    ['sale=50%&b=%zz%41', { sale: '50%', b: '%zzA' }],
    ['constructor[name]=x', { constructor: { name: 'x' } }],
  ]) {
    assert.deepEqual(await jsonOf(ask(`/?${query}`)), params);
  }
});

onBothHosts(
  'a clash or bad UTF-8 is a 400 that names the field, and __proto__ is an ordinary key',
  async ({ app, ask }) => {
    app.get('^$', (req) => JSON.stringify([req.params, Object.getPrototypeOf(req.params)]));
    for (const query of ['key=1&key[b]=2', 'key[b]=2&key=1', 'key[]=1&key[b]=2', 'key[b]=1&key[]=2', 'key=%FF']) {
      const [status, text] = await said(ask(`/?${query}`));
      assert.equal(status, 400);
      assert.match(text, /The field &quot;key/);
    }
    assert.equal(await textOf(ask('/?__proto__[x]=1')), '[{"__proto__":{"x":"1"}},null]');
    assert.equal({}.x, undefined);
  },
);

onBothHosts('param gives one string or nothing', async ({ app, ask }) => {
  app.get('^$', (req) => ['a', 'b', 'c', 'toString'].map((name) => req.param(name)));
  assert.deepEqual(await jsonOf(ask('/?a=1&a=2&b[x]=1')), ['2', null, null, null]);
});

onBothHosts('cookies are read and written with safe defaults', async ({ app, ask }) => {
  app.get('^$', (req) => {
    req.response.setCookie('name', 'é; Domain=x', { maxAge: 60, httpOnly: false });
    req.response.deleteCookie('old');
    return req.cookies;
  });
  app.get('^bad$', (req) => req.response.setCookie('a b', ''));
  const response = await ask('/', { headers: { cookie: 'sid=1; sid=2; name=%C3%A9; odd=%' } });
  assert.deepEqual(await response.json(), { sid: '1', name: 'é', odd: '%' });
  assert.deepEqual(response.headers.getSetCookie(), [
    'name=%C3%A9%3B%20Domain%3Dx; Max-Age=60; Path=/; SameSite=Lax',
    'old=; Max-Age=0; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT; HttpOnly; SameSite=Lax',
  ]);
  assert.equal(await statusOf(ask('/bad')), 500);
});

test('a cookie is Secure on https', async () => {
  const { app } = quietApp();
  app.get('^$', (req) => req.response.setCookie('a', '1'));
  assert.match((await app.request('https://example.test/')).headers.get('set-cookie'), /; Secure/);
});

onBothHosts('each request has an id, and a sane incoming one is kept', async ({ app, ask }) => {
  app.get('^$', (req) => req.id);
  assert.notEqual(await textOf(ask('/')), await textOf(ask('/')));
  assert.equal(await textOf(ask('/', { headers: { 'x-request-id': 'abc-1' } })), 'abc-1');
  assert.match(await textOf(ask('/', { headers: { 'x-request-id': 'a b"' } })), /^\w{12}$/);
});

onBothHosts("param takes an input's own name, brackets and all", async ({ app, ask }) => {
  const names = ['rows[0][sku]', 'rows[1][sku]', 'rows[0]', 'tags[]', 'tags[0]', 'tags[length]', 'a[b]', 'odd]'];
  app.get('^$', (req) => names.map((name) => req.param(name)));
  const found = await jsonOf(ask('/?rows[0][sku]=x&tags[]=p&tags[]=q&a=1&odd]=2'));
  assert.deepEqual(found, ['x', null, null, 'q', 'p', null, null, '2']);
});
