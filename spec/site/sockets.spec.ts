import assert from 'node:assert/strict';
import { EventEmitter, on, once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import compression from 'compression';
import { connect, createApp, guard, html, limits } from 'dewberry';
import { channel } from 'dewberry/bus';
import { sessions, socket } from 'dewberry/site';
import helmet from 'helmet';
import { gate, said, statusOf, until } from '../support/hosts.js';
import { served } from '../support/servers.js';
import { dial, echo, HANDSHAKE, socketApp } from '../support/sockets.js';

/** Serves one socket route, and opens it. */
async function talking(t, talk, options?, dialing?) {
  const { app, logs } = socketApp();
  app.get('^$', () => socket(talk, options));
  const { server } = await served(t, app);
  return { server, logs, peer: await dial(server.port, '/', dialing) };
}

test("a socket has its route's captures, middleware, session, guards, error pages and log line", async (t) => {
  const { app } = socketApp();
  const lines = [];
  app.use(connect(helmet()));
  app.use(connect(compression()));
  app.use(sessions({ secret: 'a test secret that is 32 bytes or more' }));
  app.error(403, () => 'Members only');
  const member = guard((req) => req.param('name'));
  app.get('^rooms/(\\d+)$', member, (req, room) => {
    req.session.room = room;
    return socket((peer) => peer.send(`${member.of(req)} in ${room}`));
  });
  app.get('^room$', (req) => req.session.room);
  const { server, ask } = await served(t, app, { accessLog: { write: (line) => lines.push(line) } });

  const peer = await dial(server.port, '/rooms/7?name=Ann');
  assert.deepEqual([await peer.closed, peer.heard], [1000, ['Ann in 7']]);
  assert.equal(peer.headers['x-content-type-options'], 'nosniff');
  assert.equal(peer.headers['content-length'], undefined);
  const cookie = peer.headers['set-cookie'][0].split(';')[0];
  assert.deepEqual(await said(ask('/room', { headers: { cookie } })), [200, '7']);
  assert.match(lines[0], /"GET \/rooms\/7\?name=Ann HTTP\/1.1" 101 /);
  const { status, text } = await dial(server.port, '/rooms/7');
  assert.deepEqual([status, text], [403, 'Members only']);
  assert.equal((await dial(server.port, '/nowhere')).status, 404);
});

test('middleware that changes the status or the reply keeps the socket from opening', async (t) => {
  const { app } = socketApp();
  let opened = 0;
  app.use(async (req, next) => {
    const reply = await next();
    if (req.path === 'status') reply.status = 403;
    else return 'No';
  });
  app.get('^', () => socket(() => opened++));
  const { server } = await served(t, app);
  const [changed, replaced] = [await dial(server.port, '/status'), await dial(server.port, '/')];
  assert.deepEqual([changed.status, replaced.text, opened], [403, 'No', 0]);
});

test('what is no handshake, or from another origin, is refused', async (t) => {
  const { app, logs } = socketApp();
  app.get('^$', () => socket(() => {}, { origins: ['https://app.example.com'] }));
  const { server, ask } = await served(t, app);
  const plain = await ask('/');
  assert.deepEqual([plain.status, plain.headers.get('upgrade')], [426, 'websocket']);
  assert.equal(await statusOf(ask('/', { method: 'HEAD', headers: HANDSHAKE })), 426);
  for (const [name, value, status] of [
    ['version', '8', 426],
    ['key', 'short', 400],
    ['protocol', 'a, a', 400],
  ])
    assert.equal(await statusOf(ask('/', { headers: { ...HANDSHAKE, [`sec-websocket-${name}`]: value } })), status);
  for (const [origin, status] of [
    [`http://127.0.0.1:${server.port}`, 101],
    ['https://app.example.com', 101],
    ['http://app.example.com', 403],
    ['http://127.0.0.1:1', 403],
    ['null', 403],
  ])
    assert.equal((await dial(server.port, '/', { origin })).status, status, origin);
  assert.deepEqual(logs, []);

  assert.equal(await statusOf(app.request('/')), 426);
  assert.equal(await statusOf(app.request('/', { headers: HANDSHAKE })), 501);
  assert.match(logs[0], /This host cannot open a WebSocket/);
  assert.throws(() => socket(echo, { origin: [] }), /no option called origin/);
  assert.throws(() => socket(echo, { origins: ['*'] }), /a scheme and a host/);
});

test('text, bytes, html and JSON are sent, and a subprotocol is agreed on', async (t) => {
  const talk = (peer) => {
    for (const value of ['é', new Uint8Array([1]), html`<b>${'<'}</b>`, { a: 1 }, null, peer.protocol])
      peer.send(value);
    assert.throws(() => peer.send(Promise.resolve(1)), /Await a promise/);
    assert.throws(() => peer.close(1006), /cannot be closed with the code 1006/);
    peer.close(4000, 'é'.repeat(100));
    peer.send('late');
  };
  const { peer } = await talking(t, talk, { protocols: ['v2', 'v1'] }, { protocols: ['v1', 'v2'] });
  assert.deepEqual([await peer.closed, peer.reason], [4000, 'é'.repeat(61)]);
  assert.deepEqual(peer.heard, ['é', Buffer.from([1]), '<b>&lt;</b>', '{"a":1}', 'null', 'v2']);
});

test('a message comes back whole at each size where the form of a frame changes', async (t) => {
  const { peer } = await talking(t, echo);
  const sizes = [0, 1, 125, 126, 127, 65_535, 65_536, 65_537];
  const sent = sizes.flatMap((size) => ['x'.repeat(size), 'x'.repeat(size), Buffer.alloc(size, 255), '€'.repeat(size)]);
  for (const message of sent) peer.ws.send(message);
  await until(() => peer.heard.length === sent.length || peer.code);
  assert.deepEqual(peer.heard, sent);
});

test("a message past the route's body limit closes with 1009, in a mounted app too", async (t) => {
  const { app, logs } = socketApp();
  const inner = createApp();
  inner.get('^$', limits({ body: 10 }), () => socket(echo));
  app.mount('/inner', inner);
  const peer = await dial((await served(t, app)).server.port, '/inner/');
  peer.ws.send('0123456789');
  await until(() => peer.heard.length);
  peer.ws.send('0123456789a');
  assert.deepEqual([await peer.closed, peer.heard, logs], [1009, ['0123456789'], []]);
});

test('a failure in the handler or a relay is logged, and closes with 1011', async (t) => {
  async function* failing() {
    yield 'one';
    throw new Error('secret');
  }
  for (const talk of [() => Promise.reject(new Error('secret')), (peer) => void peer.relay(failing())]) {
    const { peer, logs } = await talking(t, talk);
    assert.deepEqual([await peer.closed, peer.reason, logs.length], [1011, '', 1]);
    assert.match(logs[0], /its socket failed.*secret/s);
  }
});

test('a relay keeps the socket open, and is stopped quietly when the peer leaves', async (t) => {
  const emitter = new EventEmitter();
  const { peer, logs } = await talking(t, (peer) => void peer.relay((signal) => on(emitter, 'news', { signal })));
  // Nothing reads these, and the close is behind them.
  for (let sent = 0; sent < 1000; sent++) peer.ws.send('x'.repeat(1000));
  emitter.emit('news', 1);
  await until(() => peer.heard[0] === '[1]');
  peer.ws.close();
  await until(() => emitter.listenerCount('news') === 0);
  assert.deepEqual(logs, []);
});

test("a relay sends a channel's values in order, from before it began, as send would", async (t) => {
  const news = channel('sockets-order');
  const values = ['early', { a: [1] }, '"é"', 2, null, ''];
  const { peer } = await talking(t, async (peer) => {
    const stopper = new AbortController();
    const subscription = news.subscribe({ signal: stopper.signal });
    for (const value of values) await news.publish(value);
    peer.relay(subscription);
    for (const value of values) await news.publish(value);
    await peer[Symbol.asyncIterator]().next();
    stopper.abort();
  });
  const texts = ['early', '{"a":[1]}', '"é"', '2', 'null', ''];
  await until(() => peer.heard.length === 12);
  peer.ws.send('enough');
  assert.deepEqual([await peer.closed, peer.heard], [1000, [...texts, ...texts]]);
});

test('a relay reads a generator no faster than the peer reads', async (t) => {
  async function* pieces() {
    for (let piece = 0; piece < 500; piece++) yield Buffer.alloc(65_536);
  }
  const { peer } = await talking(t, (peer) => peer.relay(pieces()), { backlog: 200_000 });
  peer.ws.pause();
  await sleep(200);
  peer.ws.resume();
  assert.deepEqual([await peer.closed, peer.heard.length], [1000, 500]);
});

test('a peer that does not read is dropped at the backlog', async (t) => {
  const news = channel('sockets-backlog');
  let signal;
  const { peer, logs } = await talking(t, (peer) => {
    signal = peer.signal;
    peer.relay(news.subscribe());
  });
  peer.ws.pause();
  for (let sent = 0; sent < 1000 && !signal.aborted; sent++)
    await news.publish('x'.repeat(65_536)).then(() => sleep(0));
  assert.match(logs.join(), /backlog of 8388608 bytes/);
  peer.ws.resume();
  assert.equal(await peer.closed, 1006);
});

test('a peer that does not answer pings is dropped, and one that does is kept', async (t) => {
  const silent = await talking(t, echo, { heartbeat: 20 }, { autoPong: false });
  assert.equal(await silent.peer.closed, 1006);
  const { peer } = await talking(t, echo, { heartbeat: 300 });
  for (let ping = 0; ping < 3; ping++) await once(peer.ws, 'ping');
  assert.equal(peer.code, undefined);
});

test('a peer that goes on reading a relay is kept, though it answers no ping', async (t) => {
  async function* endless() {
    for (;;) yield Buffer.alloc(8_000_000);
  }
  const { peer } = await talking(t, (peer) => peer.relay(endless), { heartbeat: 700 }, { autoPong: false });
  peer.ws.removeAllListeners('message');
  for (let ping = 0; ping < 4; ping++) assert.notEqual(await Promise.race([once(peer.ws, 'ping'), peer.closed]), 1006);
  peer.ws.terminate();
});

test('a fast sender waits for the handler, is not taken for dead, and loses nothing', async (t) => {
  const { open, opened } = gate();
  const seen = [];
  const talk = async (peer) => {
    await opened;
    for await (const bytes of peer) seen.push(bytes[0]);
    seen.push('end');
  };
  const { peer } = await talking(t, talk, { heartbeat: 300 });
  const sent = Array.from({ length: 64 }, (_, index) => index);
  for (const index of sent) peer.ws.send(Buffer.alloc(1_000_000, index));
  for (let ping = 0; ping < 3; ping++) await once(peer.ws, 'ping');
  assert.ok(peer.ws.bufferedAmount > 32_000_000);
  peer.ws.close();
  open();
  await until(() => seen.includes('end'));
  assert.deepEqual(seen, [...sent, 'end']);
});

test('shutdown closes with 1001 and waits for the handler, but not for a peer that is deaf', async (t) => {
  let ended = 0;
  const talk = async (peer) => {
    await echo(peer);
    await sleep(100);
    ended++;
  };
  const { server, peer, logs } = await talking(t, talk);
  const deaf = await dial(server.port, '/');
  deaf.ws.pause();
  await server.close();
  deaf.ws.resume();
  assert.deepEqual([ended, await peer.closed, await deaf.closed, logs], [2, 1001, 1001, []]);
});

test("an open socket outlives the server's timeouts", async (t) => {
  const { app } = socketApp();
  app.get('^$', () => socket(echo));
  const { server } = await served(t, app, { keepAliveTimeout: 50, headersTimeout: 400, requestTimeout: 400 });
  const peer = await dial(server.port, '/');
  await sleep(1300);
  peer.ws.send('still here');
  await until(() => peer.heard.length || peer.code);
  assert.deepEqual(peer.heard, ['still here']);
});
