import assert from 'node:assert/strict';
import { test } from 'node:test';
import { html, Redirect } from 'dewberry';
import { resource } from 'dewberry/api';
import { csrf, flash, flashes, methodOverride, sessions } from 'dewberry/site';
import { asForm, asJson, jsonOf, onBothHosts, quietApp, said, statusOf, textOf } from '../support/hosts.js';

function flashing() {
  const { app, logs } = quietApp();
  app.use(sessions({ secret: 'a test secret that is 32 bytes or more' }));
  app.post('^$', (req) => {
    for (const message of req.data) flash(req, message);
    throw new Redirect('/');
  });
  app.post('^html$', (req) => flash(req, html`<b>`));
  app.get('^$', flashes);
  app.get('^other$', (req) => req.session.user ?? 'nobody');
  let cookie = '';
  const ask = async (path, data) => {
    const response = await app.request(path, data ? asJson(data, { cookie }) : { headers: { cookie } });
    cookie = response.headers.get('set-cookie')?.split(';')[0] ?? cookie;
    return response;
  };
  return { ask, logs };
}

test('flashed messages wait, in order, until they are read', async () => {
  const { ask, logs } = flashing();
  await ask('/', ['Saved', 'Zoë <b>']);
  await ask('/other');
  await ask('/', ['Sent']);
  assert.deepEqual(await jsonOf(ask('/')), ['Saved', 'Zoë <b>', 'Sent']);
  const again = await ask('/');
  assert.deepEqual([await again.json(), again.headers.get('set-cookie')], [[], null]);
  assert.equal(await statusOf(ask('/html', [])), 500);
  assert.match(logs.join(), /A flashed message is a string/);
});

test('messages that are long or never read do not overfill the session', async () => {
  const { ask, logs } = flashing();
  for (let count = 0; count < 400; count++) await ask('/', [`Message ${count}`]);
  assert.equal((await jsonOf(ask('/'))).at(-1), 'Message 399');
  await ask('/', ['😀'.repeat(5000)]);
  assert.match((await jsonOf(ask('/'))).join(), /^(?:😀){300,}…$/u);
  assert.deepEqual(logs, []);
});

onBothHosts('methodOverride turns only a POST, and only into PUT, PATCH or DELETE', async ({ app, ask, logs }) => {
  app.use(methodOverride());
  app.use(csrf());
  resource('note', 'notes', { update: (req, id) => [req.method, id, req.param('title')] }, { app });
  app.route('*', '^$', (req) => `${req.method} ${req.env.REQUEST_METHOD}`);
  assert.deepEqual(await jsonOf(ask('/notes/7?_method=patch', asForm('title=a'))), ['PATCH', '7', 'a']);
  assert.equal(await textOf(ask('/?a=1&_method=DELETE', asForm(''))), 'DELETE DELETE');
  for (const asked of ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'DELETED', ''])
    assert.deepEqual(await said(ask(`/?_method=${asked}`, asForm(''))), [200, 'POST POST']);
  assert.equal(await textOf(ask('/?_method=DELETE')), 'GET GET');
  assert.equal(await textOf(ask('/?_method=DELETE', { method: 'PUT' })), 'PUT PUT');
  assert.equal(await statusOf(ask('/?_method=PUT', asForm('', { 'sec-fetch-site': 'cross-site' }))), 403);
  assert.equal(logs.filter((line) => line.includes('stays a POST')).length, 5);
  assert.equal(await textOf(ask('/', asForm('_method=DELETE'))), 'POST POST');
  assert.match(logs.join(), /reads _method from the form's action/);
});
