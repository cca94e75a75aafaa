import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp, NotFound, status } from 'dewberry';
import { clean, resource, services, template } from 'dewberry/api';
import { z } from 'zod';
import { asForm, asJson, jsonOf, onBothHosts, said, statusOf, textOf } from '../support/hosts.js';

const STANDARD = ['index', 'create', 'new', 'show', 'edit', 'update', 'destroy'];
const telling = (...names) =>
  Object.fromEntries(names.map((name) => [name, (_req, ...ids) => [name, ...ids].join(' ')]));

onBothHosts('each action has its method, path and name', async ({ app, ask }) => {
  const extras = { collection: { rss: 'GET' }, member: { mark: ['POST', 'PUT'] }, new: { preview: 'POST' } };
  resource('message', 'messages', telling(...STANDARD, 'rss', 'mark', 'preview'), { app, ...extras });
  for (const [method, path, answer, name, ...values] of [
    ['GET', '/messages', 'index', 'messages'],
    ['POST', '/messages', 'create', 'messages'],
    ['GET', '/messages/rss', 'rss', 'rss_messages'],
    ['GET', '/messages/new', 'new', 'new_message'],
    ['POST', '/messages/new/preview', 'preview', 'preview_new_message'],
    ['GET', '/messages/1', 'show 1', 'message', 1],
    ['GET', '/messages/a.b%2Fc', 'show a.b/c', 'message', 'a.b/c'],
    ['GET', '/messages/1.json', 'show 1', 'message', { id: 1, format: 'json' }],
    ['GET', '/messages/1/edit', 'edit 1', 'edit_message', 1],
    ['PUT', '/messages/1', 'update 1', 'message', 1],
    ['PATCH', '/messages/1', 'update 1', 'message', 1],
    ['DELETE', '/messages/1', 'destroy 1', 'message', 1],
    ['PUT', '/messages/1/mark', 'mark 1', 'mark_message', 1],
  ]) {
    assert.deepEqual([await textOf(ask(path, { method })), app.urlFor(name, ...values)], [answer, path]);
  }
});

onBothHosts('only the actions that exist are served, with their modifiers and their `this`', async ({ app, ask }) => {
  class Notes {
    word = 'kept';
    @status(201)
    @clean(z.object({ title: z.string() }))
    create(req) {
      return { ...req.data, word: this.word };
    }
  }
  resource('note', 'notes', new Notes(), { app });
  assert.deepEqual(await said(ask('/notes', asForm('title=a'))), [201, '{"title":"a","word":"kept"}']);
  assert.deepEqual(
    [await statusOf(ask('/notes', asJson({}))), await statusOf(ask('/notes')), await statusOf(ask('/notes/1'))],
    [400, 405, 404],
  );
});

test('parents, prefixes and requirements shape paths and names', async () => {
  const app = createApp();
  const controller = telling('show', 'edit');
  const regions = resource('region', 'regions', controller, { app, requirements: { id: /^\d+$/ } });
  const locations = resource('location', 'locations', controller, { app, parent: regions });
  resource('room', 'rooms', controller, { app, parent: locations });
  resource('shop', 'shops', controller, { app, parent: { member: 'town', collection: 'towns' }, namePrefix: '' });
  resource('post', 'posts', controller, { app, pathPrefix: '/v1.0/:user/', namePrefix: 'user_' });
  for (const [name, values, path] of [
    ['region_location', [13, 60], '/regions/13/locations/60'],
    ['region_edit_location', [{ region_id: 13, id: 60 }], '/regions/13/locations/60/edit'],
    ['region_location_room', [1, 2, 3], '/regions/1/locations/2/rooms/3'],
    ['shop', ['x', 2], '/towns/x/shops/2'],
    ['user_post', ['ann', 2], '/v1.0/ann/posts/2'],
  ]) {
    assert.equal(app.urlFor(name, ...values), path);
  }
  assert.equal(await textOf(app.request('/regions/1/locations/2/rooms/3')), 'show 1 2 3');
  for (const path of ['/regions/x', '/regions/x/locations/60', '/v1x0/ann/posts/2'])
    assert.equal(await statusOf(app.request(path)), 404, path);
});

test('a template gives an ordinary pattern', async () => {
  const app = createApp();
  const handler = app.get(template('/archive/:year/{slug}.(x)/*rest', { year: /\d{4}|now/ }), (req, ...captures) => [
    req.groups.year,
    ...captures,
  ]);
  assert.deepEqual(await jsonOf(app.request('/archive/2026/a.(x)/b/c')), ['2026', '2026', 'a', 'b/c']);
  assert.equal(await statusOf(app.request('/archive/26/a.(x)/b')), 404);
  assert.equal(app.urlFor(handler, 'now', 'é', 'b/c'), '/archive/now/%C3%A9.(x)/b/c');
});

test('a mistake in a resource or a template throws at once', () => {
  const app = createApp();
  assert.throws(() => resource('a', 'as', {}, { app }), /has no actions/);
  assert.throws(() => resource('a', 'as', telling('show'), { app, member: { mark: 'POST' } }), /has no action mark/);
  assert.throws(() => resource('a', 'as', telling('show'), { app, requirements: { ib: '1' } }), /no :ib in the path/);
  assert.throws(() => template(':id', { id: '(a|b)' }), /write \(\?:\.\.\.\)/);
});

onBothHosts('services take JSON and give JSON, whatever the result', async ({ app, ask }) => {
  const endpoints = {
    echo: (data) => data,
    odd: async () => [new Date(0), { toJSON: () => 'own' }],
    missing: () => new NotFound('gone'),
    double: clean(z.number()).service((value) => value * 2),
  };
  assert.equal(services(endpoints, { app, prefix: '/math/v1.0/' }), endpoints);
  services(endpoints, { app, requireBody: true });
  const post = { method: 'POST' };
  const text = await ask('/math/v1.0/echo', asJson('<b>'));
  assert.deepEqual([text.headers.get('content-type'), await text.text()], ['application/json; charset=utf-8', '"<b>"']);
  assert.deepEqual(await said(ask('/math/v1.0/echo', post)), [200, 'null']);
  assert.deepEqual(await jsonOf(ask('/math/v1.0/odd', post)), ['1970-01-01T00:00:00.000Z', 'own']);
  assert.equal((await jsonOf(ask('/math/v1.0/missing', post))).detail, 'gone');
  assert.deepEqual(
    [await said(ask('/double', asJson(2))), await statusOf(ask('/double', asJson('2')))],
    [[200, '4'], 400],
  );
  assert.equal((await jsonOf(ask('/echo', post))).detail, 'The body is empty: send JSON');
  assert.deepEqual(
    [
      await said(ask('/echo', asJson(null))),
      await statusOf(ask('/echo', asForm('{"a":1}'))),
      await statusOf(ask('/echo')),
    ],
    [[200, 'null'], 415, 405],
  );
  assert.equal(app.urlFor('math_v1.0_echo'), '/math/v1.0/echo');
});
