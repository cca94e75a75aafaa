import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { createApp, named } from 'dewberry';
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
