import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { createGunzip, gunzipSync } from 'node:zlib';
import compression from 'compression';
import cors from 'cors';
import { connect } from 'dewberry';
import { events } from 'dewberry/site';
import express from 'express';
import helmet from 'helmet';
import { client, gate, jsonOf, listen, quietApp, said, statusOf, textOf, until } from '../support/hosts.js';

const GZIP = { headers: { 'accept-encoding': 'gzip', origin: 'https://a.test' } };

test('cors, helmet and compression work together, on pages, errors and streams', async (t) => {
  const { app, logs } = quietApp();
  const sizes = [];
  app.use((req, next) => {
    req.onFinish(({ bytes }) => sizes.push(bytes));
    return next();
  });
  for (const middleware of [cors({ origin: ['https://a.test'] }), helmet(), compression()])
    app.use(connect(middleware));
  const text = Array.from({ length: 60_000 }, (_, index) => `é${index}`).join();
  app.get('^small$', () => text.slice(0, 3000));
  app.get('^large$', () => text);
  app.get('^stream$', async function* () {
    yield* [text, text];
  });
  app.get('^live$', () => events(new ReadableStream({ start: (controller) => controller.enqueue('now') })));
  const ask = client(await listen(t, app));

  for (const [path, expected] of [
    ['/small', text.slice(0, 3000)],
    ['/large', text],
    ['/stream', text + text],
  ]) {
    const response = await ask(path, GZIP);
    const packed = Buffer.from(await response.arrayBuffer());
    assert.equal(gunzipSync(packed).toString(), expected);
    assert.equal(response.headers.get('vary'), 'Origin, Accept-Encoding');
    assert.equal(await until(() => sizes.pop()), packed.length);
  }
  const { status, headers } = await ask('/missing', GZIP);
  assert.deepEqual(
    [status, headers.get('access-control-allow-origin'), headers.get('x-frame-options')],
    [404, 'https://a.test', 'SAMEORIGIN'],
  );
  const preflight = await ask('/small', {
    method: 'OPTIONS',
    headers: { origin: 'https://a.test', 'access-control-request-method': 'PUT' },
  });
  assert.deepEqual(
    [preflight.status, preflight.headers.get('access-control-allow-methods')?.includes('PUT')],
    [204, true],
  );

  const reader = (await ask('/live', GZIP)).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let seen = ''; !seen.includes('data: now'); ) seen += (await reader.read()).value;
  await reader.cancel();
  assert.deepEqual(logs, []);
});

test("Connect middleware's failure is an error page, and on a Fetch host it says that it cannot run", async (t) => {
  const { app, logs } = quietApp();
  app.use(
    connect((req, _res, next) =>
      next(Object.assign(new Error('told'), req.url === '/client' && { status: 429, expose: true })),
    ),
  );
  app.error((_req, error) => error.message);
  const ask = client(await listen(t, app));
  assert.deepEqual(await said(ask('/client')), [429, 'told']);
  assert.deepEqual(await said(ask('/bug')), [500, 'Internal Server Error']);
  assert.equal(await statusOf(app.request('/')), 500);
  assert.match(logs.at(-1), /needs a Node host/);
  assert.match(logs.at(-1), /browse\(app\) of dewberry\/testing/);
});

test('streamed HTML is flushed through compression', async (t) => {
  const { app } = quietApp();
  const second = gate();
  app.use(connect(compression()));
  app.get('^$', async function* () {
    yield 'first';
    await second.opened;
    yield 'second';
  });
  const { body } = await client(await listen(t, app))('/', GZIP);
  let seen = '';
  for await (const chunk of Readable.fromWeb(body).pipe(createGunzip())) if ((seen += chunk) === 'first') second.open();
  assert.equal(seen, 'firstsecond');
});

const failing = (members) => Object.assign(new Error('secret'), members);

/** Express itself says what each must give. */
const CONVENTIONS = [
  (_, __, next) => next(null),
  (_, __, next) => next('route'),
  (_, __, next) => next('router'),
  (_, __, next) => next('a string'),
  (_, __, next) => next(failing({ status: 401, headers: { 'x-mark': 'Basic' } })),
  (_, __, next) => next(failing({ statusCode: 503, headers: { 'x-mark': 5 } })),
  (_, __, next) => next(failing({ status: 302, headers: { 'x-mark': 'no' } })),
  (_, __, next) => next({ status: 403 }),
  (_, res, next) => res.status(402) && next(failing()),
  (_, res, next) => res.status(202).set('x-mark', 'on') && next(),
  () => assert.fail(failing({ status: 409 })),
  () => Promise.reject(failing({ status: 410 })),
  () => Promise.reject(),
  (req, res) =>
    res
      .status(429)
      .append('x-mark', [req.path, req.query.a, req.ip, req.protocol, req.hostname, req.get('Host').length > 0].join())
      .json({}),
  (_, res) => res.redirect('/é'),
  (_, res) => res.cookie('a', 'b c', { httpOnly: true }).sendStatus(401),
];

test('next, errors and the usual members of req and res mean what they do in Express', async (t) => {
  const gist = async (pending) => {
    const response = await pending;
    const text = await response.text();
    return {
      text,
      gist: [
        response.status,
        text === 'reached',
        ...['x-mark', 'location', 'set-cookie'].map((name) => response.headers.get(name)),
      ],
    };
  };
  for (const middleware of CONVENTIONS) {
    const { app } = quietApp();
    app.use(connect(middleware));
    app.get('^x$', () => 'reached');
    const theirs = express()
      .set('env', 'test')
      .use(middleware, (_, res) => res.send('reached'));
    const [got, expected] = await Promise.all(
      [app, theirs].map(async (host) => gist(client(await listen(t, host))('/x?a=1'))),
    );
    assert.deepEqual(got.gist, expected.gist, `${middleware}`);
    assert.doesNotMatch(got.text, /secret/);
  }
  assert.throws(() => connect((_error, _req, _res, _next) => {}), /use error\(\)/);
});

test("next('router') skips the app, and gives the request back to a host that has more", async (t) => {
  const { app } = quietApp();
  app.use(connect((_, __, next) => next('router')));
  app.get('^$', () => 'reached');
  const ask = client(
    await listen(
      t,
      express().use(app, (_, res) => res.send('the host')),
    ),
  );
  assert.equal(await textOf(ask('/')), 'the host');
  app.error(404, () => 'own page');
  assert.deepEqual(await said(ask('/')), [404, 'own page']);
});

test('a second next is ignored, and a failure that comes late is not', async (t) => {
  const { app, logs } = quietApp();
  let [runs, later] = [0, undefined];
  app.use(
    connect((req, res, next) => {
      if (req.url === '/midway') return res.write('part', () => next(failing()));
      later = next;
      next();
      next();
      if (req.url === '/slow') next(failing({ status: 503 }));
    }),
  );
  app.get('^$', () => ++runs);
  app.get('^slow$', () => new Promise(() => {}));
  const ask = client(await listen(t, app));
  assert.deepEqual([await textOf(ask('/')), runs], ['1', 1]);
  later(failing());
  assert.match(logs.pop(), /failed late/);
  assert.equal(await statusOf(ask('/slow')), 503);
  await assert.rejects(textOf(ask('/midway')));
  assert.match(logs.pop(), /failed midway/);
});

test('what middleware puts on the request is seen, and an Express app gets its own members', async (t) => {
  const { app } = quietApp();
  app.use((req, next) => req.headers.has('x-user') && req.cookies && next());
  app.use(
    connect((req, res, next) => {
      delete req.headers['x-user'];
      req.user = res.locals.user = 'Ann';
      next();
    }),
  );
  app.use(connect(express().get('/theirs', (req, res) => res.send([res.locals.user, req.app.get('etag')]))));
  app.get('^$', (req) => [req.native.user, req.headers.get('x-user')]);
  const ask = client(await listen(t, app));
  const init = { headers: { 'x-user': 'forged' } };
  assert.deepEqual(await jsonOf(ask('/', init)), ['Ann', null]);
  assert.deepEqual(await jsonOf(ask('/theirs', init)), ['Ann', 'weak']);
});

test('what was put on req.response goes out when middleware answers by itself', async (t) => {
  const { app } = quietApp();
  app.use((req, next) => {
    req.response.headers.set('Access-Control-Allow-Origin', '*');
    req.response.headers.set('Vary', 'Origin');
    return next();
  });
  app.use(connect((_, res) => res.vary('Accept').sendStatus(429)));
  const { status, headers } = await client(await listen(t, app))('/');
  assert.deepEqual(
    [status, headers.get('access-control-allow-origin'), headers.get('vary')],
    [429, '*', 'Accept, Origin'],
  );
});
