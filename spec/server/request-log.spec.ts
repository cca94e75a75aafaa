import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { createApp, named } from 'dewberry';
import { request } from 'dewberry/client';
import { defineConfig, opt } from 'dewberry/config';
import { serve } from 'dewberry/server';
import pino from 'pino';
import { client, jsonOf, onBothHosts, quietApp, said, until } from '../support/hosts.js';
import { needsPeers, peer } from '../support/peers.js';

const AS_ONE = { headers: { 'x-request-id': 'one' } };

onBothHosts(
  "req.log has the id in the line, keeps text to one line, and finds a mount's logger",
  async ({ app, ask, logs }) => {
    const [plain, own] = [createApp(), quietApp()];
    for (const inner of [plain, own.app])
      inner.get('^x$', named('x'), (req) => {
        req.log.debug('no such method');
        req.log.warn(req.param('q'), { n: 1 });
        return req.route;
      });
    app.mount('/plain', plain);
    app.mount('/own', own.app);
    assert.deepEqual(await jsonOf(ask('/plain/x?q=a%0Ab', AS_ONE)), { method: 'GET', pattern: '^x$', name: 'x' });
    await said(ask('/own/x?q=c', AS_ONE));
    assert.deepEqual([logs, own.logs], [['[one] a\\u000ab { n: 1 }'], ['[one] c { n: 1 }']]);
  },
);

const LOGGERS = {
  pino,
  winston(stream) {
    const { createLogger, transports } = peer('winston');
    return createLogger({ transports: [new transports.Stream({ stream })] });
  },
};

for (const [name, make] of Object.entries(LOGGERS)) {
  test(`${name} gets the id as a field, from logLevel up`, name === 'winston' ? needsPeers : {}, async (t) => {
    for (const [logLevel, expected] of Object.entries({ debug: ['low', 'high'], warn: ['high'] })) {
      const app = createApp();
      app.get('^$', ({ log }) => {
        log.debug({ n: 1 }, 'low');
        log.warn('high', { n: 1 });
      });
      const entries = [];
      const logger = make(new Writable({ write: (line, _, done) => entries.push(JSON.parse(line)) && done() }));
      const server = await serve(app, { port: 0, signals: false, logger, logLevel });
      t.after(server.close);
      await said(client(server.port)('/', AS_ONE));
      await until(() => JSON.stringify(entries).includes('high'));
      assert.deepEqual(
        entries.filter(({ reqId, n }) => reqId === 'one' && n === 1).map(({ msg, message }) => msg ?? message),
        expected,
      );
    }
  });
}

/** The lines that pino writes for one request. */
async function pinoLines(handler) {
  const [app, lines] = [createApp(), []];
  const redact = ['password', '*.password', 'data[*].password'];
  app.logger = pino({ base: null, timestamp: false, redact }, { write: (line) => lines.push(line) });
  app.get('^$', handler);
  await app.request('/', AS_ONE);
  return lines;
}

test('errors, instances and lists reach pino as fields, so that it can redact them', async () => {
  class User {
    password = 'hunter2';
  }
  const settings = defineConfig({ pin: opt.string({ secret: true, default: 'hunter2' }) }).load({ env: {} });
  const failure = Object.assign(new RangeError('no', { cause: new Error('why') }), new User());
  const lines = await pinoLines(({ log }) => {
    for (const part of [new User(), [new User()], new Map([['password', 'hunter2']]), settings, failure])
      log.info(part, 'x');
    log.info(new Date(0), { err: failure });
    throw failure;
  });
  assert.doesNotMatch(lines.join(), /hunter2/);
  const [user, list, map, masked, { err, msg }, dated, uncaught] = lines.map((line) => JSON.parse(line));
  for (const { password } of [user, list.data[0], map, err, dated.err, uncaught.err])
    assert.equal(password, '[Redacted]');
  assert.deepEqual([masked.pin, msg, err.type, dated.msg], ['****', 'x', 'RangeError', '1970-01-01T00:00:00.000Z']);
  for (const trace of [err.stack, uncaught.msg]) assert.match(trace, /RangeError: no.*Error: why/s);
});

test("placeholders are filled, and no field's name can displace the logger's own or break the line", async () => {
  const lines = await pinoLines(({ log }) => {
    log.info('user %s has %d, 5%% %s', 'a\n%d', 3);
    log.info({ msg: 'm', level: 'l', reqId: 'r', '"\n': 1 }, 'n=%d', 2, 'more');
  });
  assert.deepEqual(lines, [
    '{"level":30,"reqId":"one","msg":"user a\\\\u000a%d has 3, 5% %s"}\n',
    '{"level":30,"_msg":"m","_level":"l","_reqId":"r","__":1,"reqId":"one","msg":"n=2 more"}\n',
  ]);
});

test("another service's cookies and body stay out of the log", async () => {
  const fetch = () => Response.json({ token: 'hunter2' }, { status: 401, headers: { 'set-cookie': 'a=hunter2' } });
  const failure = await request('//127.0.0.1/', undefined, { fetch }).catch((thrown) => thrown);
  const shown = [inspect(failure, { customInspect: false }), ...(await pinoLines(() => failure))];
  assert.deepEqual(
    shown.map((text) => [text.includes('gave 401'), text.includes('hunter2')]),
    [
      [true, false],
      [true, false],
    ],
  );
  assert.deepEqual([{ ...failure }.body, failure.headers.get('set-cookie')], [{ token: 'hunter2' }, 'a=hunter2']);
});
