import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Server } from 'node:http';
import { test } from 'node:test';
import berry, * as names from 'dewberry';
import { client, quietApp, textOf } from '../support/hosts.js';

test('the default export holds every named one, as require gives it in their place', () => {
  const { default: _, 'module.exports': required, ...named } = names;
  assert.deepEqual({ ...berry }, { ...named, debug: false });
  assert.equal(required, berry);
});

test('debug is that of the module-level app', () => {
  berry.debug = true;
  assert.equal(names.app.debug, true);
  names.app.debug = false;
  assert.equal(berry.debug, false);
  berry.logger = { ...console };
  assert.notEqual(names.app.logger, console);
  assert.throws(() => (berry.limits = { body: 5 }), /write app\.limits/);
});

test("app.listen takes Node's arguments, and gives a server that tells of its own errors", async (t) => {
  const { get, listen } = quietApp().app;
  get('^$', () => 'Hello');
  let server;
  await new Promise((resolve) => (server = listen(0, '127.0.0.1', resolve)));
  t.after(() => server.close());
  const { port } = server.address();
  assert.ok(server instanceof Server);
  assert.equal(await textOf(client(port)('/')), 'Hello');
  assert.equal((await once(listen({ port, host: '127.0.0.1' }), 'error'))[0].code, 'EADDRINUSE');
});
