import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp, named } from 'dewberry';
import fc from 'fast-check';
import { runs, textOver } from '../support/generators.js';
import { jsonOf, quietApp } from '../support/hosts.js';

function urlOf(pattern, ...values) {
  const { app } = quietApp();
  return app.urlFor(
    app.get(pattern, () => ''),
    ...values,
  );
}

test('urlFor fills groups, leaves out what is optional, and encodes', () => {
  for (const [url, pattern, ...values] of [
    ['/', '^$'],
    ['/hello/a%20b/%C3%A9%3F%23%25', '^hello/(.+)/?$', 'a b/é?#%'],
    ['/tag/tcp%2Fip', '^tag/([^/]+)$', 'tcp/ip'],
    ['/docs', '^docs(?:/(\\d+))?/?$'],
    ['/docs', '^docs(?:/(\\d+))?/?$', undefined],
    ['/docs/0', '^docs(?:/(\\d+))?/?$', 0],
    ['/a/y', '^a(?:/(x))?(?:/(y))?$', undefined, 'y'],
    ['/name/x', '^(?:id/(\\d+)|name/(\\w+))$', null, 'x'],
    ['/p/2', '^p(/(\\d+))?$', undefined, 2],
    ['/a/a', '^(\\w)/\\1$', 'a'],
    ['/robots.txt', '^robots.txt$'],
    ['/%D0%BC%D0%B5%D0%BD%D1%8E', '^меню$'],
    ['/2026/news?page=2', '^(?<year>\\d{4})/(?<slug>[a-z]+)$', { year: 2026, slug: 'news', page: 2 }],
    ['/2026?year=1', '^(?<year>\\d{4})$', 2026, { year: 1 }],
    ['/?q=a+%26&t=1&t=2&p%5Bx%5D=y', '^$', { q: 'a &', t: [1, 2], p: { x: 'y' }, none: undefined }],
    ['/?a=1', '^$', new URLSearchParams('a=1')],
  ]) {
    assert.equal(urlOf(pattern, ...values), url);
  }
});

test('urlFor says why a URL cannot be built', () => {
  for (const [reason, pattern, ...values] of [
    [/\["x"\] make "a\/x", which does not match/, '^a/(\\d+)$', 'x'],
    [/group 1, \(\\d\+\), needs a value/, '^a/(\\d+)$'],
    [/1 group\(s\), and 2 value/, '^(a)$', 'a', 'b'],
    [/\\d stands outside a group/, '^a/\\d+$'],
    [/would capture "a-b", not "a"/, '^(.+)-(.+)$', 'a', 'b-c'],
    [/clients remove/, '^a/(.+)$', '..'],
    [/no path can hold/, '^a/(.+)$', '\0'],
  ]) {
    assert.throws(() => urlOf(pattern, ...values), reason);
  }
  const { app } = quietApp();
  app.get('^users/new$', () => '');
  const show = app.get('^users/(\\w+)$', () => '');
  assert.throws(() => app.urlFor(show, 'new'), /reaches the earlier route \^users\/new\$/);
  assert.throws(() => app.urlFor('nobody'), /No route is named nobody/);
  assert.throws(() => app.urlFor(function stray() {}), /stray is not the handler/);
  assert.equal(urlOf('^(.+)$', '/evil.test'), '/%2Fevil.test');
});

test("urlFor goes by name or handler, picks among a handler's routes, and knows mounts", async () => {
  const [app, shop] = [createApp(), createApp()];
  const list = named('list')((req) => [req.urlFor('list', 3), req.urlFor(list)]);
  shop.get('^items$', list);
  shop.get('^items/(\\d+)$', list);
  app.mount('/shop', shop);
  assert.equal(app.urlFor('list', 2), '/shop/items/2');
  assert.equal(shop.urlFor(list), '/items');
  assert.deepEqual(await jsonOf(app.fetch(new Request('http://a.test/host/shop/items'), { prefix: '/host' })), [
    '/host/shop/items/3',
    '/host/shop/items',
  ]);
  assert.deepEqual(
    app.routes.map(({ method, mount, pattern, name }) => `${method} ${mount} ${pattern} ${name}`),
    ['GET /shop ^items$ list', 'GET /shop ^items/(\\d+)$ list'],
  );
});

test('a built URL reaches its route with the same captures', async () => {
  const value = fc.oneof(
    textOver(['a', '1', '/', '%', '%2F', '%25', '.', '?', '#', ' ', '+', 'é', '😀', '\\', '\t'], 4),
    textOver('12', 3),
  );
  const piece = fc.constantFrom(
    'x/',
    '/',
    '\\.',
    '-',
    'é',
    '(.+)',
    '([^/]+)',
    '(\\d+)',
    '(.*)',
    '(?:/([^/]+))?',
    '(?:a/(\\d+)|b/(.+))',
    '/?',
  );
  let built = 0;
  const property = fc.asyncProperty(
    fc.array(piece, { maxLength: 3 }),
    fc.array(fc.option(value, { nil: undefined }), { minLength: 6, maxLength: 6 }),
    async (pieces, pool) => {
      const { app } = quietApp();
      const source = `^${pieces.join('')}$`;
      const handler = app.get(source, (req, ...captures) => ({ captures, q: req.param('q') }));
      const values = pool.slice(0, new RegExp(`${source}|`).exec('').length - 1);
      let url;
      try {
        url = app.urlFor(handler, ...values, { q: pool[5] });
      } catch (failure) {
        assert.match(failure.message, /^Cannot build a URL for .*: \S/);
        return;
      }
      built++;
      assert.deepEqual(await jsonOf(app.request(url)), JSON.parse(JSON.stringify({ captures: values, q: pool[5] })));
    },
  );
  await fc.assert(property, runs(1500));
  assert.ok(built > 500, `only ${built} URLs were built`);
});
