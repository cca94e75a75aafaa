import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import Boom from '@hapi/boom';
import { connect, limits } from 'dewberry';
import express from 'express';
import session from 'express-session';
import createError from 'http-errors';
import multer from 'multer';
import nodeFetch from 'node-fetch';
import passport from 'passport';
import { createElement, Suspense, use } from 'react';
import { renderToPipeableStream, renderToReadableStream } from 'react-dom/server';
import { client, gate, jsonOf, listen, onBothHosts, quietApp, said, statusOf, textOf } from '../../support/hosts.js';
import { folder } from '../../support/programs.js';

function form() {
  const body = new FormData();
  body.append('user[name]', 'Zoë');
  body.append('tags', 'a');
  body.append('tags', 'b');
  body.append('docs', new File(['one'], 'façade "1".txt', { type: 'text/plain' }));
  body.append('docs', new File(['two'.repeat(500_000)], '東.bin'));
  return { method: 'POST', body };
}

async function described({ params: { docs, ...fields } }) {
  return [fields, await Promise.all(docs.map(async (file) => [file.name, file.type, (await file.text()).length]))];
}

test('what multer has taken, in any way, equals what the app reads itself, and has the same limits', async (t) => {
  const routed = () => {
    const { app } = quietApp();
    app.post('^$', described);
    app.post('^small$', limits({ upload: 1000 }), described);
    return app;
  };
  const expected = await jsonOf(routed().request('/', form()));
  for (const taker of [
    multer().any(),
    multer().fields([{ name: 'docs' }]),
    multer({ dest: folder(t) }).array('docs'),
  ]) {
    const behind = routed();
    behind.use(connect(taker));
    for (const host of [behind, express().use(taker, routed())]) {
      const ask = client(await listen(t, host));
      assert.deepEqual(await jsonOf(ask('/', form())), expected);
      assert.equal(await statusOf(ask('/small', form())), 413);
    }
  }
});

test('an upload that multer has sent elsewhere is a logged 500', async (t) => {
  const { app, logs } = quietApp();
  const storage = { _handleFile: (_, { stream }, done) => stream.resume().on('end', () => done(null, { key: 'far' })) };
  app.use(connect(multer({ storage }).any()));
  app.post('^$', described);
  assert.equal(await statusOf(client(await listen(t, app))('/', form())), 500);
  assert.match(logs.join(), /has taken the upload.*Mount the app ahead of it/);
});

test("passport's user is there in an Express host, and its refusals work outside one", async (t) => {
  const own = new passport.Passport().use('token', {
    authenticate(req) {
      if (req.query.token === 'right') this.success({ name: 'Ann' });
      else this.fail('Token');
    },
  });
  const [hosted, alone] = [quietApp().app, quietApp().app];
  for (const app of [hosted, alone]) app.get('^$', (req) => req.native.user);
  const check = own.authenticate('token', { session: false });
  alone.use(connect(session({ secret: 'a test secret', resave: false, saveUninitialized: true })));
  alone.use(connect(check));
  for (const host of [express().use(check, hosted), alone]) {
    const ask = client(await listen(t, host));
    assert.deepEqual(await jsonOf(ask('/?token=right')), { name: 'Ann' });
    const refused = await ask('/');
    assert.deepEqual([refused.status, refused.headers.get('www-authenticate')], [401, 'Token']);
  }
});

onBothHosts('the errors of http-errors and Boom keep their status and headers', async ({ app, ask, logs }) => {
  const cases = [
    [createError(404, 'no note'), 404, 'no note', null],
    [createError(401, 'who?', { headers: { 'www-authenticate': 'Basic' } }), 401, 'who?', 'Basic'],
    [createError(503, 'secret'), 503, 'Service Unavailable', null],
    [createError(500, 'secret'), 500, 'Internal Server Error', null],
    [Boom.notFound('no note'), 404, 'no note', null],
    [Boom.unauthorized(null, 'Basic'), 401, 'Unauthorized', 'Basic'],
    [Boom.badImplementation('secret'), 500, 'Internal Server Error', null],
  ];
  app.get('^(\\d)$', (_, index) => Promise.reject(cases[index][0]));
  app.error((_, error) => error.message);
  for (const [index, [, ...expected]] of cases.entries()) {
    const response = await ask(`/${index}`);
    assert.deepEqual([...(await said(response)), response.headers.get('www-authenticate')], expected);
  }
  assert.equal(logs.length, 3);
});

onBothHosts("React's streams are HTML, sent as they are rendered", async ({ app, ask, logs }) => {
  let data;
  const page = () =>
    createElement(
      'main',
      null,
      createElement(
        Suspense,
        { fallback: 'waiting' },
        createElement(() => use(data.opened)),
      ),
    );
  const broken = createElement(() => assert.fail('no shell'));
  app.get('^pipeable$', () => renderToPipeableStream(page()));
  app.get('^readable$', () => renderToReadableStream(page()));
  app.get('^broken$', () => renderToPipeableStream(broken, { onError() {} }));
  app.get('^element$', page);
  for (const path of ['/pipeable', '/readable']) {
    data = gate();
    const response = await ask(path);
    assert.equal(response.headers.get('content-type'), 'text/html; charset=utf-8');
    data.open('arrived');
    assert.match(await response.text(), /^<main>.*waiting.*arrived/s);
  }
  assert.deepEqual([await statusOf(ask('/broken')), await statusOf(ask('/element'))], [500, 500]);
  assert.match(logs.join(), /no shell.*renderToString/s);
});

onBothHosts("node-fetch's Response is relayed", async ({ app, ask, t }) => {
  const headers = { 'content-encoding': 'gzip', 'set-cookie': ['a=1', 'b=2'] };
  const port = await listen(t, (_, res) => res.writeHead(200, headers).end(gzipSync('far')));
  app.get('^$', () => nodeFetch(`http://127.0.0.1:${port}/`));
  const response = await ask('/');
  assert.deepEqual([response.headers.getSetCookie(), await textOf(response)], [['a=1', 'b=2'], 'far']);
});
