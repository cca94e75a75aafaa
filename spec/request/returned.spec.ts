import assert from 'node:assert/strict';
import { Readable, Stream, Writable } from 'node:stream';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { HTTPError, header, sized } from 'dewberry';
import { listen, onBothHosts, said, statusOf, textOf, until } from '../support/hosts.js';

function oldStream() {
  const stream = Object.assign(new Stream(), { readable: true });
  setImmediate(() => stream.emit('data', 'old') && stream.emit('end'));
  return stream;
}

onBothHosts('collections, and streams of any make, are sent as they were meant', async ({ app, ask }) => {
  const kinds = [
    [
      () =>
        new Map([
          ['a', 1],
          [2, new Set([3])],
          ['__proto__', {}],
        ]),
      '{"2":[3],"a":1,"__proto__":{}}',
    ],
    [
      () => ({ rows: [{ tags: new Set(['a']), at: new Date(0) }] }),
      '{"rows":[{"tags":["a"],"at":"1970-01-01T00:00:00.000Z"}]}',
    ],
    [() => ({ toJSON: () => new Set([1]) }), '[1]'],
    [() => new Map([['a', 1]]).values(), '[1]'],
    [() => runInNewContext('({ a: new Map([["b", {}]]) })'), '{"a":{"b":{}}}'],
    [() => [new (class Empty {})(), '{}'], '[{},"{}"]'],
    [() => runInNewContext('new Uint8Array([97]).buffer'), 'a'],
    [
      function* () {
        yield* ['a', 'b'];
      },
      'ab',
    ],
    [oldStream, 'old'],
    [() => ({ getReader: () => new Blob(['web']).stream().getReader() }), 'web'],
  ];
  app.get('^(\\d+)$', (_, index) => kinds[index][0]());
  for (const [index, [, text]] of kinds.entries()) assert.deepEqual(await said(ask(`/${index}`)), [200, text]);
});

onBothHosts('what would be sent as {} or as its insides is a logged 500 with the cure', async ({ app, ask, logs }) => {
  const [locked, spent] = [new ReadableStream(), Readable.from(['a'])];
  locked.getReader();
  await spent.toArray();
  class Account {
    #name = 'Ann';
    get name() {
      return this.#name;
    }
  }
  const kinds = [
    [() => ({ user: Promise.resolve() }), /Promise in "user".*await it/],
    [() => ({ body: Readable.from(['a']) }), /return it alone/],
    [() => [new Error('inside')], /pick its fields/],
    [() => new Account(), /Account.*toJSON/],
    [() => new Headers({ a: 'b' }), /Headers.*pick its fields/],
    [() => new TransformStream(), /TransformStream/],
    [() => new Map([[{}, 1]]), /\[\.\.\.map\]/],
    [() => new Writable(), /do not pipe it/],
    [() => Readable.from([{ a: 1 }]), /gather the values/],
    [() => runInNewContext('new Error("another realm")'), /another realm/],
    [() => locked, /is locked/],
    [() => spent, /read already/],
  ];
  app.get('^(\\d+)$', (_, index) => kinds[index][0]());
  for (const [index, [, cure]] of kinds.entries()) {
    assert.equal(await statusOf(ask(`/${index}`)), 500, `${cure}`);
    assert.match(logs.pop(), cure);
  }
});

onBothHosts(
  "a stream from middleware that is locked, or is another request's, is a logged 500",
  async ({ app, ask, logs }) => {
    let kept;
    app.use(async (req, next) => {
      if (req.path === 'kept') return (kept ??= await next());
      const [reply, stream] = [await next(), new ReadableStream()];
      if (req.path === 'before') stream.getReader();
      reply.body = stream;
      stream.getReader();
    });
    app.get('^', () => Readable.from(['a']));
    assert.equal(await textOf(ask('/kept')), 'a');
    for (const path of ['/before', '/after', '/kept']) {
      assert.equal(await statusOf(ask(path)), 500);
      assert.match(logs.pop(), /is locked|read already/);
    }
  },
);

onBothHosts(
  'sized sends a length, and a source that is not that long never passes for whole',
  async ({ app, ask, logs }) => {
    app.get('^(\\d)$', (_, length) => sized(Readable.from(['ab', 'cd']), Number(length)));
    for (const [method, text] of [
      ['GET', 'abcd'],
      ['HEAD', ''],
    ]) {
      const response = await ask('/4', { method });
      assert.deepEqual([response.headers.get('content-length'), await response.text()], ['4', text]);
    }
    for (const length of [2, 3, 5]) {
      await assert.rejects(textOf(ask(`/${length}`)));
      assert.match(await until(() => logs.pop()), new RegExp(`was to be ${length} bytes`));
    }
  },
);

test('sized refuses what is no stream or no length', () => {
  for (const length of [-1, 1.5, '4', undefined])
    assert.throws(() => sized(Readable.from([]), length), /length in bytes/);
  assert.throws(() => sized('text', 4), /takes a stream/);
});

onBothHosts('a HEAD handler may declare its length', async ({ app, ask }) => {
  const declared = header('Content-Length', 42);
  app.route('HEAD', '^nothing$', (req) => req.response.headers.set('content-length', 42));
  app.route('HEAD', '^empty$', declared, () => '');
  app.route('HEAD', '^response$', () => new Response(null, { headers: { 'content-length': '42' } }));
  app.get('^counted$', declared, () => 'abc');
  for (const [path, length] of [
    ['nothing', '42'],
    ['empty', '42'],
    ['response', '42'],
    ['counted', '3'],
  ]) {
    const { status, headers } = await ask(`/${path}`, { method: 'HEAD' });
    assert.deepEqual([status, headers.get('content-length')], [200, length], path);
  }
});

onBothHosts('a relayed fetch keeps a true length and a true coding', async ({ app, ask, t }) => {
  const text = '{"a text":"long enough to be told from a coding"}';
  // One raw block in a zstd frame (RFC 8878), as Node 20 has no compressor.
  const block = Buffer.alloc(3);
  block.writeUIntLE(text.length * 8 + 1, 0, 3);
  const zstd = Buffer.concat([Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x20, text.length]), block, Buffer.from(text)]);
  const bodies = {
    identity: Buffer.from(text),
    gzip: gzipSync(text),
    deflate: deflateSync(text),
    br: brotliCompressSync(text),
    zstd,
  };
  const port = await listen(t, (req, res) => {
    const coding = req.url.slice(1);
    if (coding !== 'identity') res.setHeader('content-encoding', coding);
    res
      .writeHead(200, { 'content-length': bodies[coding].length, connection: 'x-hop', 'x-hop': '1' })
      .end(bodies[coding]);
  });
  const upstream = (coding, method?) => fetch(`http://127.0.0.1:${port}/${coding}`, { method });
  app.get('^direct/(.+)$', (req, coding) => upstream(coding, req.method));
  app.get('^wrapped/(.+)$', (_, coding) => upstream(coding).then((response) => new Response(response.body, response)));
  app.get('^own/(.+)$', (_, coding) => new Response(bodies[coding], { headers: { 'content-encoding': coding } }));
  for (const way of ['direct', 'wrapped', 'own']) {
    for (const coding of Object.keys(bodies)) {
      const response = await ask(`/${way}/${coding}`);
      const bytes = Buffer.from(await response.arrayBuffer());
      assert.deepEqual(bytes, bodies[response.headers.get('content-encoding') ?? 'identity'], `${way} ${coding}`);
      assert.equal(Number(response.headers.get('content-length') ?? bytes.length), bytes.length);
    }
  }
  for (const method of ['GET', 'HEAD']) {
    const [plain, packed] = [await ask('/direct/identity', { method }), await ask('/direct/gzip', { method })];
    const got = [plain.headers.get('content-length'), plain.headers.get('x-hop'), packed.headers.get('content-length')];
    assert.deepEqual(got, [`${text.length}`, null, null]);
  }
});

onBothHosts(
  "a status may be static or berry's pair, but a stranger's status is not believed",
  async ({ app, ask, logs }) => {
    const classes = [
      [
        class extends HTTPError {
          static status = 401;
        },
        401,
        'Unauthorized',
      ],
      [
        class extends HTTPError {
          status = [401, 'Who?'];
        },
        401,
        'Who?',
      ],
      [
        class extends HTTPError {
          static status = [401, 'Who?'];
        },
        401,
        'Who?',
      ],
      [
        class extends Error {
          status = [401, 'Who?'];
        },
        401,
        'Who?',
      ],
      [
        class extends Error {
          status = 404;
          statusCode = 404;
        },
        500,
        'Internal Server Error',
      ],
      [
        class Denied extends Error {
          static status = 401;
        },
        500,
        'Internal Server Error',
      ],
    ];
    app.get('^(\\d)$', (_, index) => new classes[index][0]());
    for (const [index, [, ...expected]] of classes.entries()) {
      const { status, statusText } = await ask(`/${index}`);
      assert.deepEqual([status, statusText], expected);
    }
    assert.equal(logs.length, 2);
    assert.match(logs[1], /Denied must extend HTTPError/);
  },
);
