import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { createApp, Forbidden, header, limits, named, Redirect, status, timeout } from 'dewberry';
import { asForm, gate, jsonOf, onBothHosts, said, statusOf, textOf, until } from '../support/hosts.js';

onBothHosts('before hooks run in order, after the body is read, and may answer', async ({ app, ask }) => {
  app.before(async (req) => {
    req.state.seen = [req.param('a')];
  });
  app.before('^(\\w+)/', (req, area) => void req.state.seen.push(area));
  app.before('^closed/', () => 'not today');
  app.post(
    '^',
    status(201)((req) => req.state.seen),
  );
  assert.deepEqual(await said(ask('/open/x', asForm('a=1'))), [201, '["1","open"]']);
  assert.deepEqual(await said(ask('/closed/x', asForm('a=1'))), [200, 'not today']);
});

onBothHosts(
  'a guard covers every spelling of its path, and its answer has no headers of the route',
  async ({ app, ask }) => {
    app.before('^admin/', () => new Redirect('/login'));
    app.get(
      '^admin/',
      header('Cache-Control', 'max-age=60')(() => 'secret'),
    );
    for (const path of ['/admin/', '/ADMIN/', '//admin/', '/%61dmin/']) {
      const response = await ask(path);
      assert.deepEqual([response.status, response.headers.get('cache-control')], [303, null]);
    }
  },
);

onBothHosts('middleware wraps routing and error pages, and may change or replace the reply', async ({ app, ask }) => {
  app.use(async (req, next) => {
    const reply = await next();
    reply.headers.set('x-status', reply.status);
    req.response.setCookie('late', '1');
  });
  app.use(async (req, next) => {
    if (req.path === 'short') return { short: true };
    const reply = await next();
    if (req.path === 'replaced') return 'other';
    if (req.path === 'refused') throw new Forbidden();
    if (req.path === 'changed') reply.body = reply.body.toUpperCase().repeat(2);
    return reply;
  });
  app.get('^(changed|replaced|refused)$', (req) => {
    req.response.setCookie('early', '1');
    return 'é';
  });
  const read = async (path) => {
    const response = await ask(path);
    const cookies = response.headers.getSetCookie().map((line) => line.split('=')[0]);
    return [response.headers.get('x-status'), cookies.join(), (await response.text()).slice(0, 9)];
  };
  assert.deepEqual(await read('/short'), ['200', 'late', '{"short":']);
  assert.deepEqual(await read('/changed'), ['200', 'early,late', 'ÉÉ']);
  assert.deepEqual(await read('/replaced'), ['200', 'early,late', 'other']);
  assert.deepEqual(await read('/refused'), ['403', 'early,late', '<!doctype']);
  assert.deepEqual(await read('/nowhere'), ['404', 'late', '<!doctype']);
  assert.deepEqual(await read('/%FF'), ['400', 'late', '<!doctype']);
});

onBothHosts(
  'a handler runs once however often next is called, and middleware can read the body first',
  async ({ app, ask }) => {
    let runs = 0;
    app.use(async (req, next) => {
      req.state.raw = [await req.text(), req.param('a')];
      next();
      next();
    });
    app.post('^$', (req) => [++runs, ...req.state.raw, req.param('a')]);
    assert.deepEqual(await jsonOf(ask('/', asForm('a=1'))), [1, 'a=1', null, '1']);
  },
);

test('use() points Connect middleware to connect()', () => {
  assert.throws(() => createApp().use((_req, _res, _next) => {}), /use\(connect\(/);
});

onBothHosts('onFinish runs once with the outcome, and a failing hook is logged', async ({ app, ask, logs }) => {
  const outcomes = [];
  app.get('^$', (req) => {
    req.onFinish(() => Promise.reject(new Error('hook')));
    req.onFinish((outcome) => outcomes.push(outcome));
    req.response.status = 201;
    return 'héllo';
  });
  await textOf(ask('/'));
  await until(() => logs.length > 0);
  const [{ ms, ...rest }, ...others] = outcomes;
  assert.deepEqual([rest, others, ms > 0], [{ status: 201, bytes: 6, aborted: false }, [], true]);
  assert.match(logs[0], /onFinish hook failed\n {2}Error: hook/);
});

onBothHosts('a disconnect aborts the signal and is no fault', async ({ app, ask, logs }) => {
  const [entered, finished] = [gate(), gate()];
  app.get('^$', (req) => {
    req.onFinish(finished.open);
    entered.open();
    return new Promise((_, reject) => req.signal.addEventListener('abort', () => reject(req.signal.reason)));
  });
  const leaving = new AbortController();
  const asked = ask('/', { signal: leaving.signal }).catch(() => {});
  await entered.opened;
  leaving.abort();
  assert.equal((await finished.opened).aborted, true);
  await asked;
  assert.deepEqual(logs, []);
});

onBothHosts('timeout answers 503, aborts the signal, and stops a late stream', async ({ app, ask, logs }) => {
  const late = new Readable({ read() {} });
  let reason;
  const slow = async (req) => {
    await new Promise((resolve) => req.signal.addEventListener('abort', resolve));
    reason = req.signal.reason.name;
    return late;
  };
  app.get('^slow$', timeout(5)(slow));
  app.get(
    '^quick$',
    timeout(60_000)(async () => 'quick'),
  );
  const [code, text] = await said(ask('/slow'));
  assert.deepEqual([code, reason], [503, 'TimeoutError']);
  assert.match(text, /timeout of 5 ms/);
  await until(() => late.destroyed);
  assert.equal(await textOf(ask('/quick')), 'quick');
  assert.equal(logs.length, 1);
});

onBothHosts('a handler does not start once its timeout has passed', async ({ app, ask }) => {
  const hook = gate();
  let ran = false;
  app.before(() => hook.opened);
  app.get(
    '^$',
    timeout(5)(() => (ran = true)),
  );
  assert.equal(await statusOf(ask('/')), 503);
  hook.open();
  await new Promise(setImmediate);
  assert.equal(ran, false);
});

onBothHosts("a mounted app has its own path, hooks and pages, and falls back on its parent's", async ({ app, ask }) => {
  const shop = createApp();
  shop.before('^closed$', () => new Forbidden());
  shop.error(403, (req) => `shop: ${req.path}`);
  shop.get('^(|closed|item/.+)$', (req) => [
    req.path,
    req.fullpath,
    req.env.SCRIPT_NAME,
    req.env.PATH_INFO,
    req.urlFor('home'),
  ]);
  app.use(async (req, next) => {
    req.env.seen = true;
    (await next()).headers.set('x-path', req.env.PATH_INFO);
  });
  app.get(
    '^$',
    named('home')(() => ''),
  );
  app.error(404, (req) => `parent: ${req.path}`);
  app.mount('/shop', shop);
  app.get('^shopping$', () => 'parent');
  const item = await ask('/shop/item/a%20b?x=1');
  assert.equal(item.headers.get('x-path'), '/shop/item/a b');
  assert.deepEqual(await item.json(), ['item/a b', '/shop/item/a%20b?x=1', '/shop', '/item/a b', '/']);
  assert.equal((await jsonOf(ask('/shop')))[0], '');
  assert.deepEqual(await said(ask('/shop/closed')), [403, 'shop: closed']);
  assert.deepEqual(await said(ask('/shop/none')), [404, 'parent: shop/none']);
  assert.equal(await textOf(ask('/shopping')), 'parent');
  assert.throws(() => shop.mount('/loop', app), /inside itself/);
  assert.throws(() => app.mount('^x/', createApp()), /plain path/);
});

onBothHosts("a parent's guard covers a mounted app, its middleware included", async ({ app, ask }) => {
  const inner = createApp();
  inner.use((req, next) => (req.path === 'admin/early' ? 'secret' : next()));
  inner.post(
    '^admin/',
    limits({ body: 2 ** 21 })(() => 'secret'),
  );
  app.before('^shop/admin/', (req) => (req.param('key') === 'right' ? undefined : new Forbidden()));
  app.mount('shop', inner);
  assert.equal(await statusOf(ask('/shop/admin/early')), 403);
  assert.equal(await statusOf(ask('/shop/admin/x', asForm('key=wrong'))), 403);
  assert.equal(await statusOf(ask('/shop//admin/x', asForm('key=wrong'))), 404);
  assert.equal(await textOf(ask('/shop/admin/x', asForm(`key=right&pad=${'x'.repeat(2 ** 20)}`))), 'secret');
});
