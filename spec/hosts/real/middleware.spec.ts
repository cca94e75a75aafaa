import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asForm, jsonOf, listen, said, statusOf, textOf, until } from '../../support/hosts.js';
import { recipe, running } from './recipes.js';

const SERVE =
  "import * as d from 'dewberry'; import node from 'node:http'; node.createServer(d.app).listen(8000, '127.0.0.1');";

/** By the heading of its recipe: what each needs after that, and what must then hold. */
const MIDDLEWARE = {
  'helmet, cors and compression': {
    serves: true,
    async check({ ask }) {
      const response = await ask('/script');
      const [, nonce] = /nonce="([\w-]{36})"/.exec(await response.text());
      assert.ok(response.headers.get('content-security-policy').includes(`'nonce-${nonce}'`));
    },
  },
  'passport and express-session': {
    after: `import { Strategy } from 'passport-local';
      passport.use(new Strategy((name, password, done) => done(null, password === 'right' && { name })));
      passport.serializeUser((user, done) => done(null, user.name));
      passport.deserializeUser((name, done) => done(null, { name }));`,
    async check({ ask }) {
      const logIn = (password) => ask('/login', asForm(`username=Ann&password=${password}`));
      for (const refused of [await ask('/me'), await logIn('wrong')])
        assert.equal(refused.headers.get('location'), '/login');
      const { headers } = await logIn('right');
      assert.equal(headers.get('location'), '/me');
      const cookie = headers.get('set-cookie').split(';')[0];
      assert.deepEqual(await jsonOf(ask('/me', { headers: { cookie } })), { name: 'Ann' });
    },
  },
  multer: {
    async check({ ask }) {
      const body = new FormData();
      body.set('picture', new File(['abc'], 'façade.png'));
      assert.deepEqual(await jsonOf(ask('/avatar', { method: 'POST', body })), { name: 'façade.png', size: 3 });
    },
  },
  'express-rate-limit and morgan': {
    after: "d.get('^$', () => 'in');",
    async check({ ask, program }) {
      const from = (ip) => ask('/', { headers: { 'x-forwarded-for': ip } });
      for (let count = 0; count < 100; count++) assert.equal(await textOf(from('192.0.2.1')), 'in');
      const refused = await from('192.0.2.1');
      assert.deepEqual([refused.status, refused.headers.has('retry-after')], [429, true]);
      assert.match(await refused.text(), /Too many requests/);
      assert.equal(await textOf(from('192.0.2.2')), 'in');
      await until(() => /^192\.0\.2\.2 .*"GET \/ HTTP\/1.1" 200 2$/m.test(program.output));
    },
  },
  Rewrites: {
    after: "d.get('^shell$', (req) => req.fullpath); d.del('^note$', (req) => [req.method, req.param('a')]);",
    async check({ ask }) {
      assert.deepEqual(await said(ask('/deep/link', { headers: { accept: 'text/html' } })), [200, '/deep/link']);
      assert.deepEqual(await jsonOf(ask('/note?_method=DELETE', asForm('a=1'))), ['DELETE', '1']);
    },
  },
  'http-proxy-middleware': {
    async check({ ask }) {
      assert.equal(await textOf(ask('/legacy/notes?a', asForm('b=1'))), 'POST /notes?a b=1');
      assert.equal(await statusOf(ask('/legacy/admin/users')), 403);
    },
  },
};

for (const [name, { serves, after = '', check }] of Object.entries(MIDDLEWARE)) {
  test(`the recipe for ${name} works`, async (t) => {
    const port = await listen(t, async (req, res) => res.end(`${req.method} ${req.url} ${await req.toArray()}`));
    const env = { SECRET: 'a test secret', LEGACY_URL: `http://127.0.0.1:${port}` };
    const server = await running(t, { 'main.js': [recipe(name), after, serves ? '' : SERVE].join('\n') }, { env });
    await check(server);
    assert.doesNotMatch(server.program.output, /Error/);
  });
}
