import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import compression from 'compression';
import cors from 'cors';
import { connect } from 'dewberry';
import { events } from 'dewberry/site';
import helmet from 'helmet';
import { client, listen, quietApp, said, statusOf, until } from '../support/hosts.js';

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
});
