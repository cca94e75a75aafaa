import assert from 'node:assert/strict';
import { EventEmitter, on, once } from 'node:events';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { html } from 'dewberry';
import { events } from 'dewberry/site';
import { client, onBothHosts, quietApp, textOf, until } from '../support/hosts.js';

async function* from(...items) {
  yield* items;
}

onBothHosts('each value is one event, whatever its text holds', async ({ app, ask }) => {
  const items = [
    'a\r\n\nevent: x\rb',
    ' é',
    { n: 1 },
    html`<b>${'<'}</b>`,
    { event: 'news', id: 7, retry: 50, data: [1] },
    { data: 1, other: 2 },
  ];
  app.get('^$', () => events(from(...items)));
  const response = await ask('/');
  assert.equal(response.headers.get('content-type'), 'text/event-stream; charset=utf-8');
  assert.deepEqual((await response.text()).split('\n\n'), [
    ':',
    'data: a\ndata: \ndata: event: x\ndata: b',
    'data:  é',
    'data: {"n":1}',
    'data: <b>&lt;</b>',
    'event: news\nid: 7\nretry: 50\ndata: [1]',
    'data: {"data":1,"other":2}',
    '',
  ]);
});

onBothHosts('a name with a line break cuts the stream, and is logged', async ({ app, ask, logs }) => {
  app.get('^$', () => events(from({ event: 'a\ndata: forged', data: 1 })));
  await assert.rejects(textOf(ask('/')));
  assert.match(logs.join(), /An event's event must be one line/);
});

onBothHosts('a silent source gets heartbeats, and is stopped when the client leaves', async ({ app, ask, logs }) => {
  const emitter = new EventEmitter();
  const stream = new PassThrough({ objectMode: true });
  let ended = false;
  async function* waiting(signal) {
    try {
      yield* on(emitter, 'never', { signal });
    } finally {
      ended = true;
    }
  }
  for (const [name, source, stopped] of [
    ['generator', waiting, () => ended],
    ['iterator', on(emitter, 'news'), () => emitter.listenerCount('news') === 0],
    ['stream', stream, () => stream.destroyed],
  ]) {
    app.get(`^${name}$`, () => events(source, { heartbeat: 5 }));
    const reader = (await ask(`/${name}`)).body.pipeThrough(new TextDecoderStream()).getReader();
    let text = '';
    while (text.length < 9) text += (await reader.read()).value;
    assert.match(text, /^(:\n\n)+$/);
    assert.equal(stopped(), false);
    await reader.cancel();
    await until(stopped);
  }
  assert.deepEqual(logs, []);
});

test("an event stream ends when a server of the user's closes", async () => {
  const { app } = quietApp();
  app.get('^$', () => events(new ReadableStream()));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const response = await client(server.address().port)('/');
  await Promise.all([once(server.close(), 'close'), response.text().then((text) => assert.equal(text, ':\n\n'))]);
});
