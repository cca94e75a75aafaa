import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { header, html, json, raw, status } from 'dewberry';
import { gate, listen, onBothHosts, said, statusOf, textOf, until } from '../support/hosts.js';

const HTML = 'text/html; charset=utf-8';
const JSON_TYPE = 'application/json; charset=utf-8';
const BYTES = 'application/octet-stream';

onBothHosts('every kind of return value is sent with its type and true length', async ({ app, ask }) => {
  async function* pieces() {
    yield 'a';
    yield '';
    yield html`<i>${'<'}</i>`;
  }
  const kinds = [
    [() => 'é', 200, HTML, '2', 'é'],
    [() => '', 200, HTML, '0', ''],
    [() => html`<b>${'&'}</b>`, 200, HTML, '12', '<b>&amp;</b>'],
    [() => ({ a: [1] }), 200, JSON_TYPE, '9', '{"a":[1]}'],
    [() => 0, 200, JSON_TYPE, '1', '0'],
    [() => false, 200, JSON_TYPE, '5', 'false'],
    [() => new Date(0), 200, JSON_TYPE, '26', '"1970-01-01T00:00:00.000Z"'],
    [() => json('a'), 200, JSON_TYPE, '3', '"a"'],
    [() => json(null), 200, JSON_TYPE, '4', 'null'],
    [() => Buffer.from('abc').subarray(1), 200, BYTES, '2', 'bc'],
    [() => new Uint8Array([97]).buffer, 200, BYTES, '1', 'a'],
    [() => new Blob(['ab'], { type: 'image/png' }), 200, 'image/png', '2', 'ab'],
    [() => Readable.from([Buffer.from('a'), Buffer.from('b')]), 200, BYTES, null, 'ab'],
    [() => new Blob(['web']).stream(), 200, BYTES, null, 'web'],
    [pieces, 200, HTML, null, 'a<i>&lt;</i>'],
    [() => new Response('r', { status: 201, headers: { 'content-type': 'a/b' } }), 201, 'a/b', null, 'r'],
    [() => 'x'.repeat(200_000), 200, HTML, '200000', 'x'.repeat(200_000)],
    [() => undefined, 204, null, null, ''],
    [() => null, 204, null, null, ''],
  ];
  app.get('^now/(\\d+)$', (_, index) => kinds[index][0]());
  app.get('^later/(\\d+)$', async (_, index) => kinds[index][0]());
  for (const [index, [, ...expected]] of kinds.entries()) {
    for (const when of ['now', 'later']) {
      const response = await ask(`/${when}/${index}`);
      assert.deepEqual(
        [
          response.status,
          response.headers.get('content-type'),
          response.headers.get('content-length'),
          await response.text(),
        ],
        expected,
      );
    }
  }
});

onBothHosts('a value that cannot be sent is a logged 500', async ({ app, ask, logs }) => {
  const cycle = {};
  cycle.self = cycle;
  const values = [
    () => cycle,
    () => () => {},
    () => 1n,
    () => new Error('returned'),
    () => createReadStream('/no/such/file'),
    (req) => req.response.headers.set('x', '東'),
  ];
  app.get('^(\\d)$', (req, index) => values[index](req));
  for (const index of values.keys()) assert.equal(await statusOf(ask(`/${index}`)), 500);
  assert.equal(logs.length, values.length);
});

onBothHosts('the framing is right whatever the handler set', async ({ app, ask }) => {
  app.get('^(\\d+)$', (req, code) => {
    req.response.status = Number(code);
    req.response.headers.set('Content-Length', 99);
    req.response.headers.set('Transfer-Encoding', 'chunked');
    req.response.headers.set('X-Latin', 'é');
    return 'né';
  });
  for (const [code, length, text] of [
    [200, '3', 'né'],
    [204, null, ''],
    [205, '0', ''],
    [304, null, ''],
  ]) {
    const response = await ask(`/${code}`);
    const headers = ['content-length', 'transfer-encoding', 'x-latin'].map((name) => response.headers.get(name));
    assert.deepEqual([...headers, ...(await said(response))], [length, null, 'é', code, text]);
  }
});

onBothHosts('req.response outranks a modifier', async ({ app, ask }) => {
  const handler = (req) => {
    req.response.status = 202;
    req.response.headers.set('x-a', 'draft');
  };
  app.get('^$', status(201)(header('X-A', 'modifier')(handler)));
  const response = await ask('/');
  assert.deepEqual([response.status, response.headers.get('x-a')], [202, 'draft']);
});

onBothHosts('a Response from fetch is passed on without its stale coding', async ({ app, ask, t }) => {
  const port = await listen(t, (_, res) =>
    res.writeHead(200, { 'content-encoding': 'gzip', 'set-cookie': ['a=1', 'b=2'] }).end(gzipSync('far')),
  );
  app.get('^$', () => fetch(`http://127.0.0.1:${port}/`));
  const response = await ask('/');
  assert.deepEqual(
    [response.headers.get('content-encoding'), response.headers.getSetCookie(), await response.text()],
    [null, ['a=1', 'b=2'], 'far'],
  );
});

onBothHosts(
  'when the client leaves, any kind of source is stopped and nothing is logged',
  async ({ app, ask, logs }) => {
    const stopped = new Set();
    app.get('^node$', () => {
      const stream = new Readable({ read() {} }).on('close', () => stopped.add('node'));
      stream.push('x');
      return stream;
    });
    app.get(
      '^web$',
      () => new ReadableStream({ start: (controller) => controller.enqueue('x'), cancel: () => stopped.add('web') }),
    );
    app.get('^generator$', async function* () {
      try {
        for (;;) yield 'x'.repeat(1000);
      } finally {
        stopped.add('generator');
      }
    });
    for (const kind of ['node', 'web', 'generator']) {
      const reader = (await ask(`/${kind}`)).body.getReader();
      await reader.read();
      await reader.cancel();
      await until(() => stopped.delete(kind));
      await textOf(ask(`/${kind}`, { method: 'HEAD' }));
      await until(() => stopped.has(kind));
    }
    assert.deepEqual(logs, []);
  },
);

onBothHosts(
  'a source that fails after its first chunk cuts the connection, and is logged',
  async ({ app, ask, logs }) => {
    const [received, finished] = [gate(), gate()];
    app.get('^$', async function* (req) {
      req.onFinish(finished.open);
      yield 'part';
      await received.opened;
      throw new Error('midway');
    });
    const response = await ask('/');
    received.open();
    await assert.rejects(response.text());
    assert.equal((await finished.opened).aborted, true);
    assert.match(logs.join(), /streamed reply failed\n {2}Error: midway/);
  },
);

onBothHosts('a source is read no faster than the client takes it', async ({ app, ask }) => {
  let made = 0;
  app.get('^$', async function* () {
    for (; made < 5000; made++) yield Buffer.alloc(65_536);
  });
  const response = await ask('/');
  for (let last = -1; last !== made; await new Promise((resolve) => setTimeout(resolve, 50))) last = made;
  assert.ok(made < 1000, `${made} chunks were made for a client that read none`);
  await response.body.cancel();
});

test('html escapes, joins and nests, and raw opts out', () => {
  const nested = Object.assign(Object.create(null), { a: '<' });
  assert.equal(
    String(html`<a title="${`"'`}">${['<', html`<br>`, [1, 0]]}${raw('<hr>')}${null}${undefined}${false}</a>`),
    '<a title="&quot;&#39;">&lt;<br>10<hr></a>',
  );
  assert.equal(String(html`${nested}${{ toString: () => '<' }}`), '{&quot;a&quot;:&quot;&lt;&quot;}&lt;');
  assert.throws(() => html`${Promise.resolve()}`, /await it first/);
});
