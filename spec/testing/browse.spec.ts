import assert from 'node:assert/strict';
import { test } from 'node:test';
import compression from 'compression';
import cors from 'cors';
import { connect, HTTPError, html, Redirect } from 'dewberry';
import { csrf, events, sessions } from 'dewberry/site';
import { browse } from 'dewberry/testing';
import express from 'express';
import { browserPage } from '../support/browser.js';
import { client, jsonOf, listen, quietApp, said, statusOf, textOf } from '../support/hosts.js';

async function visit(t, app = quietApp().app) {
  const browser = await browse(app);
  t.after(browser.close);
  return { app, browser };
}

test('logs in through csrf, sessions and Connect middleware, and each browser is its own user', async (t) => {
  const { app, browser } = await visit(t);
  app.use(connect(cors()));
  app.use(connect(compression({ threshold: 0 })));
  app.use(csrf());
  app.use(sessions({ secret: 'a test secret that is 32 bytes or more' }));
  app.get('^me$', (req) => html`${req.session.user ?? 'nobody'}`);
  app.post('^login$', (req) => {
    req.session.user = req.param('name');
    return new Redirect('/me');
  });
  const response = await browser.post('/login', { form: { name: 'Änn' } });
  assert.deepEqual(
    [response.url, response.redirected, response.headers.has('content-encoding'), await response.text()],
    [`${browser.url}/me`, true, true, 'Änn'],
  );
  assert.deepEqual(Object.keys(browser.cookies), ['session']);
  assert.equal(await textOf((await visit(t, app)).browser.get('/me')), 'nobody');
  const headers = { origin: 'https://other.test' };
  assert.equal(await statusOf(browser.post('/login', { headers })), 403);
  assert.equal(await textOf(browser.get('/me', { headers })), 'Änn');
  assert.equal(await textOf(browser.get('/me', { headers: { ...headers, 'sec-fetch-mode': 'cors' } })), 'nobody');
});

test('errors come as pages for a form, and as problems for JSON', async (t) => {
  const { browser } = await visit(t);
  const typeOf = async (pending) => (await pending).headers.get('content-type').split(';')[0];
  assert.equal(await typeOf(browser.post('/none', { form: {} })), 'text/html');
  assert.equal(await typeOf(browser.put('/none', { json: null })), 'application/problem+json');
});

test('sends forms with arrays, nesting, checkboxes and files', async (t) => {
  const { app, browser } = await visit(t);
  app.route('*', '^raw$', async (req) => decodeURIComponent(req.query || (await req.text())));
  app.post('^up$', async ({ params }) => [
    params.user,
    params.pics.map(({ name }) => name),
    await params.pics[1].text(),
  ]);
  const form = {
    tags: ['a', 'b'],
    user: { name: 'Ann' },
    rows: [{ n: 1 }, { n: 0 }],
    on: true,
    off: false,
    no: null,
    text: 'a\nb',
  };
  const sent = 'tags=a&tags=b&user[name]=Ann&rows[0][n]=1&rows[1][n]=0&on=on&text=a\r\nb';
  assert.equal(await textOf(browser.post('/raw', { form })), sent);
  assert.equal(await textOf(browser.get('/raw?q=1', { form })), `q=1&${sent}`);
  assert.equal(await textOf(browser.del('/raw', { json: { a: 1 } })), '{"a":1}');
  assert.equal(await textOf(browser.patch('/raw', { body: 'plain' })), 'plain');
  const pics = [new File(['1'], 'a.png'), new File(['2'], 'é.png')];
  assert.deepEqual(await jsonOf(browser.post('/up', { form: { user: form.user, pics } })), [
    form.user,
    ['a.png', 'é.png'],
    '2',
  ]);
});

test('follows redirects as the Fetch Standard does, and never away from the app', async (t) => {
  const { app, browser } = await visit(t);
  let reached = 0;
  const away = `http://127.0.0.1:${await listen(t, (_, res) => res.end(`${++reached}`))}/`;
  app.route('*', '^go/(\\d+)$', (_, status) => new Redirect('../end', Number(status)));
  app.route('*', '^end$', async (req) => `${req.method} ${await req.text()} ${req.headers.has('content-type')}`);
  app.get('^loop$', () => new Redirect('/loop'));
  app.get('^away$', () => new Redirect(away));
  for (const [verb, status, expected] of [
    ['post', 301, 'GET  false'],
    ['post', 302, 'GET  false'],
    ['put', 302, 'PUT a=1 true'],
    ['put', 303, 'GET  false'],
    ['post', 307, 'POST a=1 true'],
    ['post', 308, 'POST a=1 true'],
  ])
    assert.equal(await textOf(browser[verb](`/go/${status}`, { form: { a: 1 } })), expected, `${verb} ${status}`);
  assert.equal(await statusOf(browser.get('/go/302', { redirect: 'manual' })), 302);
  assert.deepEqual([(await browser.get('/away')).headers.get('location'), reached], [away, 0]);
  await assert.rejects(browser.get(away), /only to its own app/);
  await assert.rejects(browser.get('/loop'), /more than 20 times, last to \/loop/);
});

test('keeps and sends the cookies that Chromium does, with the same headers on a form', async (t) => {
  const tab = await browserPage(t);
  if (!tab) return;
  const lines = [
    'plain=1',
    'root=1; Path=/',
    'deep=1; Path=/a/b',
    'same=short; Path=/',
    'same=long; Path=/a',
    'odd=1; Path=x',
    'gone=1; Path=/',
    'gone=; Path=/; Max-Age=0',
    'past=1; Expires=Thu, 01 Jan 1970 00:00:00 GMT',
    'both=1; Max-Age=600; Expires=Thu, 01 Jan 1970 00:00:00 GMT',
    'vague=1; Expires=soon; Max-Age=x',
    'minus=1; Max-Age=-1',
    'foreign=1; Domain=other.test',
    'own=1; Domain=127.0.0.1',
    'part=1; Domain=0.0.1',
    'safe=1; Secure; HttpOnly',
    'open=1; SameSite=None',
    '__Host-a=1; Secure; Path=/',
    '__Host-b=1; Secure',
    '__Secure-c=1',
    'quoted="a%20b=c"',
    ' spaced = a b ',
    'empty=',
    `huge=${'x'.repeat(4096)}`,
  ];
  const NAMES = ['origin', 'referer', 'content-type', 'sec-fetch-site', 'sec-fetch-mode', 'sec-fetch-dest'];
  const seen = [];
  const { browser } = await visit(t, (req, res) => {
    if (req.url === '/a/set') res.setHeader('set-cookie', lines);
    if (req.url === '/post') res.writeHead(303, { location: '/done' });
    else res.setHeader('content-type', 'text/html');
    const cookies = req.headers.cookie?.split('; ') ?? [];
    if (req.url !== '/favicon.ico') {
      const headers = /post|done|set/.test(req.url) ? NAMES.map((name) => req.headers[name]) : [];
      seen.push([req.method, req.url, cookies.toSorted(), cookies.filter((pair) => /^same/.test(pair)), headers]);
    }
    res.end('<form method="post" action="/post"><button>Go</button></form>');
  });
  const paths = ['/a/set', '/a', '/ab', '/a/b/c', '/a/bc', '/'];
  for (const path of paths) await tab.goto(browser.url + path);
  await tab.getByRole('button').click();
  await tab.waitForURL('**/done');
  const expected = seen.splice(0);
  for (const path of paths) await browser.get(path);
  await browser.post('/post');
  assert.ok(expected[1][2].length > 8);
  assert.deepEqual(seen, expected);
});

test('a cookie expires, and keeps to its host or domain', async (t) => {
  const { browser } = await visit(t, (req, res) => {
    if (req.url === '/set') res.setHeader('set-cookie', ['host=1', 'wide=1; Domain=.Site.test; Max-Age=60']);
    res.end(req.headers.cookie);
  });
  const at = (host, path = '/') => textOf(browser.get(path, { headers: { host } }));
  await at('site.test', '/set');
  assert.deepEqual(
    [await at('site.test'), await at('a.site.test'), await at('asite.test')],
    ['host=1; wide=1', 'wide=1', ''],
  );
  const later = Date.now() + 61_000;
  t.mock.method(Date, 'now', () => later);
  assert.deepEqual(browser.cookies, { host: '1' });
});

test('gives empty, odd and endless responses, with fetch replaced, and close() cuts what is open', async (t) => {
  t.mock.method(globalThis, 'fetch', () => assert.fail('fetch was called'));
  const { app } = quietApp();
  app.get('^empty$', () => null);
  app.get('^odd$', () => new HTTPError(900));
  app.get('^live$', () =>
    events(async function* () {
      yield 'first';
      await new Promise(() => {});
    }),
  );
  const { browser } = await visit(t, express().use(app));
  assert.deepEqual(await said(browser.get('/empty')), [204, '']);
  assert.deepEqual(await said(browser.head('/odd')), [900, '']);
  const reader = (await browser.get('/live')).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let text = ''; !text.includes('first'); ) text += (await reader.read()).value;
  await browser.close();
  await assert.rejects(reader.read());
  await assert.rejects(browser.get('/empty'), /is closed/);
  await assert.rejects(client(new URL(browser.url).port)('/'), { code: 'ECONNREFUSED' });
});

test('says what is wrong with a call', async (t) => {
  const { browser } = await visit(t);
  await assert.rejects(browse({}), /takes an app or a Node listener/);
  await assert.rejects(browser.post('/', { name: 'Ann' }), /no option name: fields go in \{ form \}/);
  await assert.rejects(browser.post('/', { form: {}, json: {} }), /only one of/);
  await assert.rejects(browser.post('/', { form: 'a=1' }), /A form is an object/);
  await assert.rejects(
    browser.post('/', { form: { a: { when: new Date() } } }),
    /a\[when\] holds what no form can send/,
  );
  await assert.rejects(browser.get('/', { json: {} }), /takes only a form of text/);
});
