import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as dewberry from 'dewberry';
import { assertBerryAnswers } from '../support/berry-cases.js';
import { jsonOf, onBothHosts, quietApp, said, statusOf, textOf } from '../support/hosts.js';
import { berrySite } from './berry-site.js';

onBothHosts('gives every answer that berry gave', async ({ app, ask }) => {
  berrySite(dewberry, app);
  await assertBerryAnswers(ask);
  assert.deepEqual(await said(ask('/throw/teapot')), [418, '<h1>short and stout</h1>']);
  assert.equal((await ask('/throw/away')).headers.get('location'), 'http://example.test');
  assert.equal((await ask('/outer')).headers.get('content-type'), 'text/plain; charset=utf-8');
});

onBothHosts('a bad escape in the path is a 400 that names it', async ({ ask, logs }) => {
  for (const [path, named] of [
    ['/sale/50%', 'escape, %:'],
    ['/a%00b', '%00'],
    ['/%FF', '%FF'],
    ['/%zz', '%zz'],
    ['/%C3%2F', '%C3'],
  ]) {
    const [status, text] = await said(ask(path));
    assert.equal(status, 400);
    assert.ok(text.includes(named), text);
  }
  assert.deepEqual(logs, []);
});

onBothHosts('captures are decoded once, and %2F does not split a path', async ({ app, ask }) => {
  app.get('^tag/([^/]+)$', (req, tag) => [req.path, tag]);
  assert.deepEqual(await jsonOf(ask('/tag/tcp%2Fip')), ['tag/tcp%2Fip', 'tcp/ip']);
  assert.deepEqual(await jsonOf(ask('/tag/a%252Fb')), ['tag/a%252Fb', 'a%2Fb']);
  assert.deepEqual(await jsonOf(ask('/tag/%25%32%46%3F')), ['tag/%252F?', '%2F?']);
});

onBothHosts('a string ignores case, and a RegExp keeps its flags but g and y', async ({ app, ask }) => {
  app.get('^lower$', () => 'string');
  app.get(/Upper$/gy, () => 'regexp');
  assert.equal(await textOf(ask('/LOWER')), 'string');
  assert.equal(await textOf(ask('/an/Upper')), 'regexp');
  assert.equal(await textOf(ask('/an/Upper')), 'regexp');
  assert.equal(await statusOf(ask('/upper')), 404);
});

onBothHosts('an unmatched group is undefined, and named groups are in req.groups too', async ({ app, ask }) => {
  app.get('^docs(?:/(?<page>\\d+))?$', (req, page) => `${page} ${req.groups.page}`);
  assert.equal(await textOf(ask('/docs')), 'undefined undefined');
  assert.equal(await textOf(ask('/docs/7')), '7 7');
});

onBothHosts('HEAD follows GET, OPTIONS lists methods, and another method is a 405', async ({ app, ask }) => {
  app.get('^thing$', () => 'héllo');
  for (const verb of ['put', 'patch', 'del']) app[verb]('^thing$', (req) => req.method);
  const head = await ask('/thing', { method: 'HEAD' });
  assert.deepEqual([head.status, head.headers.get('content-length'), await head.text()], [200, '6', '']);
  for (const [method, status] of [
    ['OPTIONS', 204],
    ['POST', 405],
  ]) {
    const response = await ask('/thing', { method });
    assert.deepEqual(
      [response.status, response.headers.get('allow')],
      [status, 'GET, HEAD, PUT, PATCH, DELETE, OPTIONS'],
    );
  }
  for (const method of ['PUT', 'PATCH', 'DELETE']) assert.equal(await textOf(ask('/thing', { method })), method);
  assert.equal(await statusOf(ask('/other', { method: 'OPTIONS' })), 404);
});

onBothHosts('route() takes a list of methods or any, and an explicit HEAD wins', async ({ app, ask }) => {
  app.route(['get', 'POST'], '^both$', (req) => req.method);
  app.route('HEAD', '^both$', () => undefined);
  app.route('*', '^any$', (req) => req.method);
  assert.equal(await textOf(ask('/both', { method: 'POST' })), 'POST');
  assert.equal(await statusOf(ask('/both', { method: 'HEAD' })), 204);
  assert.equal(await textOf(ask('/any', { method: 'PROPFIND' })), 'PROPFIND');
  assert.throws(() => app.route('GET POST', '^x$', () => ''), /Methods are given as/);
});

onBothHosts('a leading slash on a pattern is dropped, and a route may be added while serving', async ({ app, ask }) => {
  app.get('^/one$', () => '1');
  assert.equal(await statusOf(ask('/two')), 404);
  app.get(/^\/two$/, () => '2');
  app.get('^/?three$', () => '3');
  assert.deepEqual(await Promise.all(['/one', '/two', '//three'].map((path) => textOf(ask(path)))), ['1', '2', '3']);
});

onBothHosts('a path past the limit is a 414 that names the limit', async ({ app, ask }) => {
  app.get('^', () => 'fine');
  assert.equal(await statusOf(ask(`/${'a'.repeat(8191)}`)), 200);
  const [status, text] = await said(ask(`/${'a'.repeat(8192)}`));
  assert.equal(status, 414);
  assert.match(text, /path limit is 8192/);
});

test("a bad pattern or one of Python's spellings throws at registration", () => {
  const { app } = quietApp();
  assert.throws(() => app.get('^(a$'), /Unterminated group/);
  assert.throws(() => app.get('^(?P<x>a)$'), /write \(\?<name>/);
  assert.throws(() => app.get('\\Aa'), /write \^/);
  assert.throws(() => app.get('a\\Z'), /write \$/);
  assert.throws(() => app.get('^a{,3}$'), /write \{0,n\}/);
  assert.throws(() => app.get(7), /string or a RegExp/);
  assert.throws(() => app.get('^a$', 'text'), /A handler is a function/);
  assert.throws(
    () =>
      app.get(
        '^a$',
        () => {},
        () => {},
      ),
    /one handler/,
  );
  app.get('^\\\\A[(?P<]$', () => '');
  assert.equal(app.routes.length, 1);
});

test('a duplicate, a lost backslash and a lone slash each get a warning', () => {
  const { app, logs } = quietApp();
  for (const pattern of ['^a/(\\d+)$', '^add+s$', '^([d-f]+)$']) app.get(pattern, () => '');
  app.post('^a/(\\d+)$', () => '');
  assert.deepEqual(logs, []);
  for (const pattern of ['^a/(\\d+)$', '^b/(d+)$', '^c/([w-]+)$', '/']) app.get(pattern, () => '');
  assert.deepEqual(
    logs.map((line) => /twice|backslash|every path/.exec(line)[0]),
    ['twice', 'backslash', 'backslash', 'every path'],
  );
});
