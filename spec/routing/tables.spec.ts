import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'dewberry';
import { jsonOf, onBothHosts, quietApp, statusOf } from '../support/hosts.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
/** Nothing about `SLASHES` rules these out early, and each has to go round its loop 4,000 times. */
const costly = (index) => `^(?:\\dx${index}){2}(?:\\w/)+$`;
const SLASHES = `/${'a/'.repeat(4000)}`;

test('ordinary patterns are accepted, and give their captures on a path of any length', async () => {
  const codes = times(142, (index) => String.fromCharCode(97 + index / 26, 97 + (index % 26)));
  const long = 'x/'.repeat(3000);
  for (const [source, path, ...captures] of [
    [`^(${codes.join('|')})/(.*)$`, `fl/${long}`, 'fl', long],
    ['(?<slug>[-\\w]{1,50})/$', `${'a'.repeat(8000)}/`, 'a'.repeat(50)],
    ['([0-9a-f]{40})/(.*)$', `${'0'.repeat(2000)}/${long}`, '0'.repeat(40), long],
    ['^wiki/(?!Special:)(.+)/(.+)/edit$', `wiki/${long}a/b/edit`, `${long}a`, 'b'],
    ['^(.+)/(?=x)(.+)$', `${long}y`, long.slice(0, -3), 'x/y'],
    ['(.{1,500})x', `${'a'.repeat(8000)}x`, 'a'.repeat(500)],
    ['^(.+)/(.+)/(.+)/(.+)/(.+)/(.+)$', `${long}y`, long.slice(0, -9), 'x', 'x', 'x', 'x', 'y'],
    [/^(.+)\/(.+)$/m, `${long}y`, long.slice(0, -1), 'y'],
    ['^(\\w+)/\\1$', `${'a'.repeat(4000)}/${'a'.repeat(4000)}`, 'a'.repeat(4000)],
    ['^(?:|\\w/+){1,200}(y)$', 'x/x/y', 'y'],
    ['^(?:ab){0,99999}(c)$', `${'ab'.repeat(4000)}c`, 'c'],
    [
      `^${'(a)'.repeat(600)}(.+)/(.+)/(.+)$`,
      `${'a'.repeat(600)}${long}y`,
      ...'a'.repeat(600),
      long.slice(0, -3),
      'x',
      'y',
    ],
  ]) {
    const { app, logs } = quietApp();
    app.get(source, (_, ...found) => found);
    assert.deepEqual([await jsonOf(app.request(`/${path}`)), logs], [captures, []]);
  }
});

test('a refusal says what would mend the pattern', () => {
  const { app } = quietApp();
  assert.throws(() => app.get('(.+)/(.+)-\\1$', () => ''), /backreference.*compare the two captures in the handler/);
  assert.throws(() => app.get('(.+)-\\1x', () => ''), /Begin it with \^, as in \^\(\.\+\)-/);
  app.get('^(.+)-\\1x', () => '');
  assert.throws(() => app.get('^(?:(?:a|.b){1,200}){1,200}$', () => ''), /in place of a large count/);
});

test("a path that holds every route's literal text is matched against 1,000 routes", async () => {
  for (const shape of ['^(.+)/(.+)/action#/$', '(?<slug>[-\\w]+)/action#/$', '^(\\d+)/action#/(\\w+/?)+$']) {
    const { app } = quietApp();
    for (let index = 0; index < 1000; index++) app.get(shape.replace('#', index), () => [index]);
    const all = times(800, (index) => `action${index}/`).join('');
    assert.equal(await statusOf(app.request(`/${all.slice(0, 8000)}!`)), 404);
    assert.equal(await statusOf(app.request(SLASHES)), 404);
    const path = shape.endsWith('+$') ? `/1/action999/${all.slice(0, 8000)}` : `/${all.slice(0, 8000)}x/action999/`;
    assert.deepEqual(await jsonOf(app.request(path)), [999]);
  }
});

onBothHosts('a path that would pass the budget is a 414 that names the cause', async ({ app, ask }) => {
  for (let index = 0; index < 400; index++) app.get(costly(index), () => 'found');
  for (const method of ['GET', 'POST']) {
    const refused = await ask(SLASHES, { method, headers: { accept: 'application/json' } });
    assert.equal(refused.status, 414);
    assert.match((await refused.json()).detail, /8000 bytes would take too long to match.*256 bytes/);
  }
  assert.equal(await statusOf(ask('/1x3991x399a/')), 200);
});

test('a path of 256 bytes is matched whatever that costs', async () => {
  const { app } = quietApp();
  for (let index = 0; index < 5000; index++) app.get(costly(index % 100), () => '');
  assert.equal(await statusOf(app.request(`/${'a/'.repeat(128)}`)), 404);
  assert.equal(await statusOf(app.request(`/${'a/'.repeat(129)}`)), 414);
});

test('a table that is too heavy to bound on a short path gets one warning, unless its prefixes differ', () => {
  const warningsOf = (prefixOf) => {
    const { app, logs } = quietApp();
    for (let index = 0; index < 1000; index++) app.route(`M${index}`, `^${prefixOf(index)}/(?:a|/b){1,250}$`, () => '');
    return logs;
  };
  assert.match(warningsOf(() => 'same').join('\n'), /^[^\n]*a crafted path of 256 bytes could take over 50 ms[^\n]*$/);
  assert.deepEqual(
    warningsOf((index) => `part${index}`),
    [],
  );
});

test('when the hooks pass the budget, the request is refused, and no hook is skipped', async () => {
  const { app } = quietApp();
  const ran = [];
  for (let index = 0; index < 400; index++) app.before(costly(index), () => {});
  app.before('^a/', () => void ran.push('hook'));
  app.get('^a/', () => String(ran.push('handler')));
  assert.deepEqual([await statusOf(app.request(SLASHES)), ran], [414, []]);
  assert.deepEqual([await statusOf(app.request(SLASHES.slice(0, 256))), ran], [200, ['hook', 'handler']]);
});

test('mounted apps share the budget of the request, and the next request has its own', async () => {
  const nested = (depth) => {
    const app = createApp();
    for (let index = 0; index < 40; index++) app.get(costly(index), () => '');
    if (depth > 1) app.mount('/a', nested(depth - 1));
    return app;
  };
  const one = nested(1);
  for (let turn = 0; turn < 10; turn++) assert.equal(await statusOf(one.request(SLASHES)), 404);
  assert.equal(await statusOf(nested(10).request(SLASHES)), 414);
});

test('a raised path limit raises the budget with it', async () => {
  const { app } = quietApp({ limits: { path: 200_000 } });
  for (let index = 0; index < 40; index++) app.get(costly(index), () => '');
  assert.equal(await statusOf(app.request(`/${'a/'.repeat(40_000)}`)), 404);
});

test('a backreference is refused a path on which it could run long, unless the path is ruled out', async () => {
  const { app } = quietApp();
  app.get('^(.+)/\\1/edit$', (_, half) => [half]);
  assert.deepEqual(await jsonOf(app.request('/a/b/a/b/edit')), ['a/b']);
  assert.equal(await statusOf(app.request(SLASHES)), 404);
  assert.equal(await statusOf(app.request(`${SLASHES}edit`)), 414);
});

test('urlFor has the budget of a request', () => {
  const { app } = quietApp();
  app.get('^(\\w+)\\w*-\\1$', () => {});
  const page = app.get('^(.+)$', () => {});
  assert.equal(app.urlFor(page, 'a-b'), '/a-b');
  assert.throws(() => app.urlFor(page, `${'a'.repeat(8000)}-b`), /would take too long to match/);
});
