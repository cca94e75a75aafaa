import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { gunzipSync, gzipSync } from 'node:zlib';
import compression from 'compression';
import { connect, Forbidden, html } from 'dewberry';
import express from 'express';
import fileUpload from 'express-fileupload';
import express4 from 'express4';
import formidable from 'formidable';
import { createProxyMiddleware, fixRequestBody } from 'http-proxy-middleware';
import Koa from 'koa';
import multer from 'multer';
import {
  asForm,
  asJson,
  client,
  jsonOf,
  listen,
  quietApp,
  said,
  sending,
  statusOf,
  textOf,
} from '../../support/hosts.js';
import { folder } from '../../support/programs.js';

const deny = (_, res) => res.sendStatus(401);
const serving = async (t, listener) => client(await listen(t, listener));

function form(...fields) {
  const body = new FormData();
  for (const field of fields) body.append(...field);
  return { method: 'POST', body };
}

test("a spelling that has passed the host's guard is sent back to the plain one", async (t) => {
  for (const make of [express, express4]) {
    for (const prefix of ['', '/shop']) {
      const { app } = quietApp();
      app.use(connect(express.Router().get('/admin/own', (_, res) => res.send('secret'))));
      const bare = quietApp().app;
      for (const each of [app, bare]) each.get('^(.*)$', (_, path) => path);
      for (const each of [app, bare]) {
        const ask = await serving(
          t,
          make()
            .use(`${prefix}/admin`, deny)
            .use(prefix || '/', each),
        );
        for (const path of ['/%61dmin/own', '//admin/own', '///adm%69n/own']) {
          const { status, headers } = await ask(`${prefix}${path}?a=%61`);
          assert.deepEqual([status, headers.get('location')], [308, `${prefix}/admin/own?a=%61`]);
        }
        assert.deepEqual(await said(ask(`${prefix}/a%40b//%c3%a9?//%61`)), [200, 'a@b//é']);
        assert.equal((await ask(`${prefix}//\\a.test`)).headers.get('location'), `${prefix}/%5Ca.test`);
        assert.equal(await statusOf(ask(`${prefix}/%%361dmin`)), 400);
      }
    }
  }
});

test('middleware sees the path that routes will, and the app still knows what was sent', async (t) => {
  const { app } = quietApp();
  app.use(connect(express.Router().use(['/admin', '/@me'], deny)));
  app.use(connect((req, res, next) => (req.originalUrl.startsWith('/staff') ? deny(req, res) : next())));
  app.get('^', (req) => req.fullpath);
  const ask = await serving(t, app);
  for (const path of ['/%61dmin/x', '//admin', '/%40me', '/st%61ff', 'http://a.test/staff'])
    assert.equal(await statusOf(ask(path)), 401, path);
  assert.equal(await textOf(ask('/%6fpen?%61')), '/%6fpen?%61');
});

test('a second middleware, or a factory that was not called, is refused', async (t) => {
  const { app, logs } = quietApp();
  assert.throws(() => connect(deny, deny), /takes one middleware/);
  assert.throws(() => app.use(connect(deny), connect(deny)), /takes one middleware/);
  [compression].map(connect).forEach(app.use);
  assert.equal(await statusOf((await serving(t, app))('/')), 500);
  assert.match(logs.pop(), /Call it: compression\(\)/);
});

test("Koa's preset 404 is not the status of what answers or fails by itself", async (t) => {
  const { app } = quietApp();
  app.use(
    connect(
      express
        .Router()
        .get('/a', (_, res) => res.json(1))
        .get('/crash', () => assert.fail()),
    ),
  );
  app.mount(
    '/b',
    express().use((_, res) => res.json(2)),
  );
  const host = new Koa().use((ctx) => {
    ctx.respond = false;
    app(ctx.req, ctx.res);
  });
  const ask = await serving(t, host.callback());
  const statuses = await Promise.all(['/a', '/b', '/crash', '/none'].map((path) => statusOf(ask(path))));
  assert.deepEqual(statuses, [200, 200, 500, 404]);
});

test('a listener that wants a body which a parser has taken is logged, unless it sends req.body on', async (t) => {
  const port = await listen(t, (req, res) =>
    req.toArray().then(
      (body) => res.end(`${body}`),
      () => {},
    ),
  );
  const target = `http://127.0.0.1:${port}`;
  for (const isHosted of [false, true]) {
    const { app, logs } = quietApp();
    if (!isHosted) app.use(connect(express.json()));
    app.mount('/plain', createProxyMiddleware({ target }));
    app.mount('/fixed', createProxyMiddleware({ target, on: { proxyReq: fixRequestBody } }));
    app.mount('/reader', async (req, res) => res.end(`${await req.toArray()}`));
    const ask = await serving(t, isHosted ? express().use(express.json(), app) : app);
    assert.deepEqual([await textOf(ask('/fixed', asJson([1]))), logs], ['[1]', []]);
    assert.equal(await statusOf(ask('/plain', asJson([1]))), 500);
    assert.match(logs.pop(), /Keep the parser off/);
    await statusOf(ask('/reader', asJson([1])));
    assert.match(logs.pop(), /Keep the parser off/);
  }
});

test('rows whose order a parser has lost are refused, and other rows are kept', async (t) => {
  const { app, logs } = quietApp();
  app.post('^$', (req) => req.params);
  const ask = await serving(t, express().use(express.urlencoded(), multer().any(), app));
  const rows = 'r[][n]=A&r[][x]=1&r[][n]=B';
  for (const init of [asForm(rows), form(...new URLSearchParams(rows))]) {
    assert.equal(await statusOf(ask('/', init)), 500);
    assert.match(logs.pop(), /lost the order.*rawBody/);
  }
  assert.deepEqual(await jsonOf(ask('/', asForm('r[][n]=A&r[][n]=B'))), { r: [{ n: 'A' }, { n: 'B' }] });
  assert.deepEqual(await jsonOf(ask('/', asForm('r[][n]=A&r[][x]=1'))), { r: [{ n: 'A', x: '1' }] });
});

test('an answer on the native response is waited for, or is a logged 500', async (t) => {
  const path = join(folder(t, { 'a.txt': 'text' }), 'a.txt');
  const { app, logs } = quietApp();
  app.get('^file$', (req) => req.native.res.sendFile(path));
  app.get('^download$', (req) => req.native.res.download(path));
  app.get('^pipe$', (req) => void Readable.from(['a']).pipe(req.native.res));
  app.get('^waited$', (req) => pipeline(createReadStream(path), req.native.res));
  app.get('^empty$', (req) => void req.native.res.set('a', '1'));
  const ask = await serving(t, express().use(app));
  assert.deepEqual([await textOf(ask('/waited')), await statusOf(ask('/empty')), logs], ['text', 204, []]);
  for (const name of ['/file', '/download', '/pipe']) {
    assert.equal(await statusOf(ask(name)), 500);
    assert.match(logs.pop(), /Return the stream or file/);
  }
});

test("a mounted Router, static folder and Express 4 app have what they need, behind the app's hooks", async (t) => {
  const echo = (req, res) => res.status(201).json([req.path, req.query]);
  for (const place of ['alone', 'host', 'connect']) {
    const { app } = quietApp();
    if (place === 'connect') app.use(connect(express()));
    app.before('^files/admin', () => new Forbidden());
    app.mount('/files', express.static(folder(t, { 'admin.txt': 'secret', 'a.txt': 'open' })));
    app.mount('/router', express.Router().get('/a', echo));
    app.mount('/four', express4().get('/a', echo));
    const ask = await serving(t, place === 'host' ? express().use(app) : app);
    for (const name of ['router', 'four']) assert.deepEqual(await jsonOf(ask(`/${name}/a?z=1`)), ['/a', { z: '1' }]);
    assert.deepEqual([await textOf(ask('/files/a.txt')), await statusOf(ask('/files/admin.txt'))], ['open', 403]);
  }
});

test("other parsers' uploads are Files, and their refusals are the client's fault", async (t) => {
  const place = folder(t, {});
  const byFormidable = (options) => async (req, _, next) => {
    [req.body, req.files] = await formidable({ uploadDir: place, ...options }).parse(req);
    next();
  };
  const upload = () => form(['doc', new File(['abcde'], 'é.txt', { type: 'text/plain' })]);
  for (const [parser, status, init = upload()] of [
    [fileUpload(), 200],
    [fileUpload({ useTempFiles: true, tempFileDir: place }), 200],
    [byFormidable(), 200],
    [fileUpload({ limits: { fileSize: 2 } }), 413],
    [byFormidable({ maxFileSize: 2 }), 413],
    [multer({ limits: { fileSize: 2 } }).any(), 413],
    [multer().single('other'), 400],
    [multer().any(), 400, sending('multipart/form-data; boundary=b', '--b\r\n')],
  ]) {
    const { app, logs } = quietApp();
    app.use(connect(parser));
    app.post('^$', async ({ params: { doc } }) => `${doc.name} ${doc.type} ${await doc.text()}`);
    const [got, text] = await said((await serving(t, app))('/', init));
    assert.deepEqual([got, logs], [status, []]);
    if (status === 200) assert.equal(text, 'é.txt text/plain abcde');
  }
});

test('fields that were put beside the body are not lost quietly, and an empty file input is no fault', async (t) => {
  const options = { uploadDir: folder(t, {}), allowEmptyFiles: true, minFileSize: 0 };
  for (const [member, status] of [
    ['fields', 500],
    ['body', 200],
  ]) {
    const { app } = quietApp();
    app.use(
      connect(async (req, _, next) => {
        [req[member], req.files] = await formidable(options).parse(req);
        next();
      }),
    );
    app.post('^$', (req) => req.param('a'));
    assert.equal(await statusOf((await serving(t, app))('/', form(['a', '1'], ['doc', new File([], '')]))), status);
  }
});

test("an upstream's status and coding stay true, however it is relayed", async (t) => {
  const headers = { 'content-encoding': 'gzip', 'content-type': 'text/plain' };
  const url = `http://127.0.0.1:${await listen(t, (_, res) => res.writeHead(404, headers).end(gzipSync('gone')))}`;
  const { app } = quietApp();
  app.get('^node$', () => new Promise((resolve) => http.get(url, resolve)));
  app.get('^copied/(.+)$', async (req, kind) => {
    const upstream = await fetch(url);
    for (const [name, value] of upstream.headers) req.response.headers.set(name, value);
    return kind === 'body' ? upstream.body : kind === 'text' ? upstream.text() : gzipSync(await upstream.text());
  });
  const ask = await serving(t, app);
  for (const [path, status, coding] of [
    ['/node', 404, 'gzip'],
    ['/copied/body', 200, null],
    ['/copied/text', 200, null],
    ['/copied/packed', 200, 'gzip'],
  ]) {
    const response = await ask(path);
    const bytes = Buffer.from(await response.arrayBuffer());
    assert.deepEqual([response.status, response.headers.get('content-encoding')], [status, coding]);
    assert.equal(`${coding ? gunzipSync(bytes) : bytes}`, 'gone');
  }
});

test('html joins Sets and iterators, and a character may be split between chunks', async () => {
  assert.equal(`${html`${new Set(['<', 1])}${new Map([[1, 2]]).values()}`}`, '&lt;12');
  assert.throws(() => html`${new Map()}`, /values\(\)/);
  const { app } = quietApp();
  app.get('^$', async function* () {
    yield* ['\ud83d', '\ude00a\ud83d', '\ude00', '\ud83d'];
  });
  assert.equal(await textOf(app.request('/')), '😀a😀\ufffd');
});
