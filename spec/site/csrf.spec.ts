import assert from 'node:assert/strict';
import { test } from 'node:test';
import { csrf } from 'dewberry/site';
import { client, listen, quietApp, statusOf } from '../support/hosts.js';

test('unsafe requests pass only from the site itself, a trusted origin or no browser', async (t) => {
  const { app } = quietApp();
  app.use(csrf({ trustedOrigins: ['HTTPS://Admin.test:443/'] }));
  app.route('*', '^$', () => 'done');
  const ask = client(await listen(t, app));
  for (const [method, site, origin, status] of [
    ['POST', undefined, undefined, 200],
    ['POST', 'same-origin', 'null', 200],
    ['POST', 'none', undefined, 200],
    ['POST', 'cross-site', 'https://admin.test', 200],
    ['POST', undefined, 'http://site.test', 200],
    ['POST', undefined, 'https://site.test', 200],
    ['GET', 'cross-site', 'https://evil.test', 200],
    ['OPTIONS', 'cross-site', 'https://evil.test', 200],
    ['POST', 'cross-site', undefined, 403],
    ['POST', 'cross-site', 'http://site.test', 403],
    ['PUT', 'same-site', 'http://blog.site.test', 403],
    ['DELETE', undefined, 'null', 403],
    ['PATCH', undefined, 'http://site.test:81', 403],
    ['POST', undefined, 'http://site.test.evil.test', 403],
    ['POST', undefined, 'http://admin.test', 403],
  ]) {
    const headers = { host: 'site.test', ...(site && { 'sec-fetch-site': site }), ...(origin && { origin }) };
    assert.equal(await statusOf(ask('/', { method, headers })), status, `${method} ${site} ${origin}`);
  }
  assert.equal(
    await statusOf(app.request('https://site.test/', { method: 'POST', headers: { origin: 'http://site.test' } })),
    403,
  );
});

test('a trusted origin that is not one is refused at once', () => {
  for (const origin of ['admin.test', 'https://admin.test/path', 'https://*.test', 'null', '*']) {
    assert.throws(() => csrf({ trustedOrigins: [origin] }), /A trusted origin is a scheme and a host/);
  }
});
