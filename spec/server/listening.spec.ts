import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { existsSync, readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { serve } from 'dewberry/server';
import { client, gate, quietApp, rawSocket, said, statusOf, textOf, until } from '../support/hosts.js';
import { folder, run } from '../support/programs.js';
import { freePort, served } from '../support/servers.js';
import { certificate } from '../support/tls.js';

function site() {
  const made = quietApp();
  made.app.get('^$', (req) => `${req.url.protocol} ${req.ip}`);
  made.app.post('^$', (req) => req.text());
  return made;
}
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

test('it listens on loopback and says where, and HOST and PORT fill in for options', async (t) => {
  const { app, logs } = site();
  const port = await freePort();
  Object.assign(process.env, { HOST: '127.0.0.2', PORT: port });
  const starting = [served(t, app, { host: undefined, port: undefined }), served(t, app, { backlog: 5 })];
  for (const name of ['HOST', 'PORT']) delete process.env[name];
  const [fromEnv, given] = await Promise.all(starting);
  assert.equal(fromEnv.server.url, `http://127.0.0.2:${port}`);
  assert.deepEqual(await said(given.ask('/')), [200, 'http: 127.0.0.1']);
  assert.ok(logs.includes(`Listening on ${given.server.url}`));
  assert.match((await served(t, app, { host: undefined })).server.url, /^http:\/\/127\.0\.0\.1:\d+$/);
});

const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

test('it listens on IPv6', { skip: !hasIpv6 && 'this machine has no ::1' }, async (t) => {
  const { server } = await served(t, site().app, { host: '[::1]' });
  assert.equal(server.url, `http://[::1]:${server.port}`);
  assert.equal(await textOf(fetch(server.url)), 'http: ::1');
});

test('it listens on a Unix socket, replacing only a stale one', async (t) => {
  const base = folder(t, { plain: 'kept' });
  const socket = join(base, 's');
  await run(process.execPath, [
    '-e',
    `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`,
    socket,
  ]);
  assert.ok(existsSync(socket));
  const { server } = await served(t, site().app, { socket, trustProxy: ['unix'] });
  assert.equal(
    await textOf(client(0, http, { socketPath: socket })('/', { headers: { 'x-forwarded-for': '192.0.2.1' } })),
    'http: 192.0.2.1',
  );
  for (const taken of [socket, join(base, 'plain')])
    await assert.rejects(served(t, site().app, { socket: taken }), /already in use/);
  await server.close();
  assert.deepEqual([existsSync(socket), readFileSync(join(base, 'plain'), 'utf8')], [false, 'kept']);
});

test('it serves TLS from files or from code, and closes with a handshake hanging', async (t) => {
  const tls = await certificate(t);
  if (!tls) return;
  for (const options of [{ tlsCert: tls.certFile, tlsKey: tls.keyFile }, { tls: { cert: tls.cert, key: tls.key } }]) {
    const { server } = await served(t, site().app, { ...options, grace: 600_000 });
    assert.match(server.url, /^https:/);
    const agent = new https.Agent({ keepAlive: true });
    assert.equal(await textOf(client(server.port, https, { ca: tls.cert, agent })('/')), 'https: 127.0.0.1');
    const silent = await rawSocket(server.port);
    await until(() => server.stats().connections === 2);
    await server.close();
    await silent.closed;
  }
});

test('a busy port or a bad option is one clear line', async (t) => {
  const { port } = (await served(t, site().app)).server;
  for (const [options, message] of [
    [{ port }, `Cannot listen on 127.0.0.1:${port}: it is already in use`],
    [{ port, workers: 2 }, `Cannot listen on 127.0.0.1:${port}: it is already in use`],
    [{ metricsPort: port }, `Cannot listen on 127.0.0.1:${port}: it is already in use`],
    [{ port: 70_000 }, 'Cannot serve: port must be a whole number from 0 to 65535; got 70000'],
    [{ wokers: 2 }, 'Cannot serve: there is no option wokers; did you mean workers?'],
    [{ workers: -1 }, /^Cannot serve: workers must be auto, or/],
    [{ trustProxy: true }, /^Cannot serve: trustProxy must be a number of hops/],
    [{ trustProxy: ['10.0.0.0/33'] }, /^Cannot serve: trustProxy must be/],
    [{ urlPrefix: '//evil.test' }, /^Cannot serve: urlPrefix must be a path/],
    [{ tlsKey: 'key.pem' }, /tlsCert and tlsKey go together/],
    [{ tlsKey: 'none.pem', tlsCert: 'none.pem' }, /^Cannot serve TLS: .*none\.pem'$/],
    [{ tls: {} }, 'Cannot serve TLS: it needs a cert and a key'],
    [{ accessLog: 'no/such/folder/log' }, /^Cannot open the log file: .*no\/such\/folder\/log'$/],
  ]) {
    await assert.rejects(serve(site().app, { port: 0, ...options }), { message });
  }
  assert.equal(process.listenerCount('SIGHUP'), 0);
});

test('by default a connection is kept for 75 s, headers may take 30 s and a request 300 s', async (t) => {
  const { app } = site();
  let server;
  const note = ({ socket }) => (server = socket.server);
  subscribe('dewberry.connection.open', note);
  t.after(() => unsubscribe('dewberry.connection.open', note));
  const connection = await rawSocket((await served(t, app)).server.port);
  connection.socket.write(GET);
  await until(() => connection.received.includes('Keep-Alive: timeout=75\r\n'));
  assert.deepEqual([server.keepAliveTimeout, server.headersTimeout, server.requestTimeout], [75_000, 30_000, 300_000]);
});

test('each timeout closes its kind of slow connection', async (t) => {
  for (const [options, bytes, expected] of [
    [{ keepAliveTimeout: 50 }, GET, /^HTTP\/1.1 200/],
    [{ headersTimeout: 100 }, 'GET / HTTP/1.1\r\nHost: a\r\n', /^HTTP\/1.1 408/],
    [{ headersTimeout: 100 }, '', /^(HTTP\/1.1 408|$)/],
    [{ requestTimeout: 100 }, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nabc', /^HTTP\/1.1 408/],
  ]) {
    const connection = await rawSocket((await served(t, site().app, options)).server.port);
    connection.socket.write(bytes);
    await until(() => connection.socket.destroyed);
    assert.match(connection.received, expected);
  }
});

test('a kept connection is not timed out while it waits for a slow answer', async (t) => {
  const { app } = site();
  const held = gate();
  app.get('^held$', () => held.opened);
  const { port } = (await served(t, app, { keepAliveTimeout: 500 })).server;
  const [waiting, idle] = [await rawSocket(port), await rawSocket(port)];
  waiting.socket.write(GET);
  await until(() => waiting.received);
  waiting.socket.write(GET.replace('/', '/held'));
  idle.socket.write(GET);
  await idle.closed;
  held.open('late');
  await until(() => waiting.received.endsWith('late'));
});

test('a connection past maxConnections is dropped, until there is room', async (t) => {
  const { server, ask } = await served(t, site().app, { maxConnections: 1 });
  const first = await rawSocket(server.port);
  await until(() => server.stats().connections === 1);
  await assert.rejects(ask('/'), { code: 'ECONNRESET' });
  first.socket.end();
  await until(() => server.stats().connections === 0);
  assert.equal(await statusOf(ask('/')), 200);
});

test('stats and diagnostics channels follow connections and requests', async (t) => {
  const { app } = site();
  const held = gate();
  app.get('^held/(\\d+)$', () => held.opened);
  const heard = [];
  for (const name of ['connection.open', 'request.start', 'request.finish', 'connection.close']) {
    const note = ({ request, route, status }) =>
      heard.push([name, request?.path, route, status].filter(Boolean).join(' '));
    subscribe(`dewberry.${name}`, note);
    t.after(() => unsubscribe(`dewberry.${name}`, note));
  }
  const { server, ask } = await served(t, app);
  const figures = () =>
    ['connections', 'inFlight', 'totalConnections', 'totalRequests'].map((name) => server.stats()[name]).join();
  const pending = said(ask('/held/1'));
  await until(() => figures() === '1,1,1,1');
  held.open('done');
  await pending;
  await until(() => figures() === '0,0,1,1');
  assert.deepEqual(heard, [
    'connection.open',
    'request.start held/1',
    'request.finish held/1 ^held/(\\d+)$ 200',
    'connection.close',
  ]);
  await until(() => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    return server.stats().eventLoopDelay >= 100;
  });
});

test('metrics are labelled by pattern, never by path, on a port of their own', async (t) => {
  const { app } = site();
  const inner = quietApp().app;
  inner.get('^"items"/(\\d+)$', () => 'item');
  app.mount('/shop', inner);
  const { server, ask } = await served(t, app, { metricsPort: 0 });
  for (const path of ['/shop/%22items%22/1', '/shop/%22items%22/2', '/visitor-text', '/metrics']) await said(ask(path));
  await until(() => server.stats().connections === 0);
  const response = await fetch(`${server.metricsUrl}/metrics`);
  const text = await response.text();
  assert.match(response.headers.get('content-type'), /^text\/plain; version=0\.0\.4/);
  const counts = text.split('\n').filter((line) => /^http_request(_duration_seconds_count|s_total)/.test(line));
  assert.deepEqual(counts, [
    String.raw`http_request_duration_seconds_count{method="GET",route="/shop ^\"items\"/(\\d+)$",status="200"} 2`,
    'http_request_duration_seconds_count{method="GET",route="",status="404"} 2',
    'http_requests_total 4',
  ]);
  for (const probe of ['livez', 'readyz'])
    assert.deepEqual(await said(fetch(`${server.metricsUrl}/${probe}`)), [200, 'ok\n']);
});
