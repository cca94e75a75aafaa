import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import { test } from 'node:test';
import { trustProxy } from 'dewberry/server';
import fc from 'fast-check';
import { runs, textOver } from '../support/generators.js';
import { jsonOf, quietApp, textOf } from '../support/hosts.js';
import { served } from '../support/servers.js';

function site(middleware?) {
  const { app } = quietApp();
  if (middleware) app.use(middleware);
  const page = app.get('^page$', (req) => {
    req.response.setCookie('a', '1');
    const { REMOTE_ADDR, SERVER_NAME, SERVER_PORT, SCRIPT_NAME } = req.env;
    return {
      ip: req.ip,
      url: req.url.href,
      link: req.urlFor(page),
      env: [REMOTE_ADDR, SERVER_NAME, SERVER_PORT, SCRIPT_NAME].join(' '),
    };
  });
  return app;
}

const PROXIED = {
  host: 'inner.test',
  'x-forwarded-for': '198.51.100.6, 192.0.2.1:4711, 10.0.0.9',
  'x-forwarded-proto': 'https, https',
  'x-forwarded-host': 'a.test, b.test',
  'x-forwarded-prefix': '/shop/',
};

/** Runs a test against the options of serve, and against the middleware on a Fetch host. */
function bothWays(name, body) {
  test(`${name}: options`, (t) =>
    body(async (trust, options, headers, path = '/page') =>
      (await served(t, site(), { trustProxy: trust, ...options })).ask(path, { headers }),
    ));
  test(`${name}: middleware`, () =>
    body((trust, options, headers, path = '/page') =>
      site(trustProxy(trust ?? 0, options)).request(`http://inner.test${path}`, { headers }),
    ));
}

bothWays('headers are lists, believed only as far as the proxies are trusted', async (ask) => {
  for (const [trust, ip, url] of [
    [undefined, '127.0.0.1', 'http://inner.test/page'],
    [['10.0.0.0/8'], '127.0.0.1', 'http://inner.test/page'],
    [['loopback'], '10.0.0.9', 'https://b.test/shop/page'],
    ['127.0.0.1, 10.0.0.0/8', '192.0.2.1', 'https://a.test/shop/page'],
    [1, '10.0.0.9', 'https://b.test/shop/page'],
    [2, '192.0.2.1', 'https://a.test/shop/page'],
    [9, '198.51.100.6', 'https://a.test/shop/page'],
  ]) {
    const seen = await jsonOf(ask(trust, {}, PROXIED));
    assert.deepEqual([seen.ip, seen.url], [ip, url], String(trust));
  }
  const response = await ask(1, {}, PROXIED);
  assert.match(response.headers.get('set-cookie'), /; Secure/);
  assert.deepEqual(await response.json(), {
    ip: '10.0.0.9',
    url: 'https://b.test/shop/page',
    link: '/shop/page',
    env: '10.0.0.9 b.test 443 /shop',
  });
});

bothWays('Forwarded is read only by option, and then in place of the others', async (ask) => {
  const headers = {
    ...PROXIED,
    forwarded: 'for="open, For="[2001:db8::1]:80";proto=HTTPS;host="c.test:8443";x="a,for=1.1.1.1"',
  };
  const { ip, url } = await jsonOf(ask(1, { forwarded: true }, headers));
  assert.deepEqual([ip, url], ['2001:db8::1', 'https://c.test:8443/shop/page']);
  assert.equal((await jsonOf(ask(1, {}, headers))).ip, '10.0.0.9');
  assert.equal((await jsonOf(ask(1, { forwarded: true }, PROXIED))).url, 'http://inner.test/shop/page');
});

bothWays('a value that is no address, scheme, host or prefix is not used', async (ask) => {
  const headers = {
    host: 'inner.test',
    'x-forwarded-for': '192.0.2.1, unknown',
    'x-forwarded-proto': 'javascript',
    'x-forwarded-host': 'a.test/x',
    'x-forwarded-prefix': '//evil.test',
  };
  const { ip, url } = await jsonOf(ask(['loopback', 'unix'], {}, headers));
  assert.deepEqual([ip, url], ['', 'http://inner.test/page']);
});

bothWays('a fixed scheme and prefix hold, whether or not the proxy takes the prefix off', async (ask) => {
  for (const path of ['/page', '/site/page']) {
    const { url, link } = await jsonOf(
      ask(
        1,
        { urlScheme: 'https', urlPrefix: '/site' },
        { host: 'inner.test', 'x-forwarded-proto': 'http', 'x-forwarded-prefix': '/x' },
        path,
      ),
    );
    assert.deepEqual([url, link], ['https://inner.test/site/page', '/site/page']);
  }
});

const PIECES = [
  'for=',
  'host=',
  'proto=',
  '"',
  '\\',
  ',',
  ';',
  ' ',
  '[',
  ']',
  ':',
  '/',
  '.',
  '..',
  '%2e',
  '@',
  '1.2.3.4',
  '::1',
  'https',
  'a.test',
  '99999',
  'é',
  '__proto__',
];

test('any proxy headers give an address or none, and links that stay on the site', async () => {
  const apps = [false, true].map((forwarded) => site(trustProxy(['loopback', '1.2.3.0/24'], { forwarded })));
  const text = textOver(PIECES, 9);
  const headers = fc.record(
    Object.fromEntries(
      ['for', 'proto', 'host', 'prefix'].map((name) => [`x-forwarded-${name}`, text]).concat([['forwarded', text]]),
    ),
  );
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...apps), headers, async (app, headers) => {
      const { ip, url, link } = await jsonOf(app.request('/page', { headers }));
      assert.ok(ip === '' || isIP(ip));
      assert.deepEqual([new URL(link, url).href, new URL(url).pathname], [url, link]);
    }),
    runs(500),
  );
});

test("whatever a client puts ahead of the proxy's entry changes nothing", async () => {
  const apps = [false, true].map((forwarded) => site(trustProxy(['loopback'], { forwarded })));
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...apps), textOver(PIECES, 9), async (app, forged) => {
      const headers = { 'x-forwarded-for': `${forged}, 192.0.2.1`, forwarded: `${forged}, for="192.0.2.1:80"` };
      assert.match(
        await textOf(app.request('/page', { headers })),
        /^\{"ip":"192\.0\.2\.1","url":"http:\/\/localhost\/page"/,
      );
    }),
    runs(300),
  );
});

test('Forwarded may have empty pairs and elements, and an obfuscated port', async () => {
  const { app } = quietApp();
  app.use(trustProxy(1, { forwarded: true }));
  app.get('^$', (req) => req.ip);
  for (const [forwarded, ip] of [
    ['for=192.0.2.1;;proto=https', '192.0.2.1'],
    [';for=192.0.2.1;', '192.0.2.1'],
    ['for=192.0.2.9, , for=192.0.2.1,', '192.0.2.1'],
    ['for="192.0.2.1:_a-b.c"', '192.0.2.1'],
    ['for="[2001:db8::1]:_a-b"', '2001:db8::1'],
  ])
    assert.equal(await (await app.request('/', { headers: { forwarded } })).text(), ip, forwarded);
});
