import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { limits } from 'dewberry';
import {
  gate,
  jsonOf,
  listen,
  onBothHosts,
  quietApp,
  rawSocket,
  said,
  sending,
  statusOf,
  until,
} from '../support/hosts.js';

const TEMPORARY = mkdtempSync(join(tmpdir(), 'dewberry-spec-'));
process.env.TMPDIR = TEMPORARY;
after(() => rmSync(TEMPORARY, { recursive: true }));

const waiting = () => readdirSync(TEMPORARY).filter((name) => name.startsWith('dewberry-upload-')).length;
const digest = (bytes) => createHash('sha256').update(Buffer.from(bytes)).digest('hex');
const part = (disposition, body, headers = '') =>
  `--b\r\nContent-Disposition: form-data; ${disposition}\r\n${headers}\r\n${body}\r\n`;
const multipart = (...parts) => sending('multipart/form-data; boundary=b', `${parts.join('')}--b--\r\n`);
const LARGE = randomBytes(3 * 2 ** 20);

function form(...fields) {
  const body = new FormData();
  for (const [name, value] of fields) body.append(name, value);
  return { method: 'POST', body };
}

function echo(app) {
  const shown = (_key, value) => (value instanceof File ? `${value.name} ${value.type} ${value.size}` : value);
  return app.post('^$', (req) => JSON.parse(JSON.stringify(req.params, shown)));
}

onBothHosts('uploads are Files among the params, in order and under their own names', async ({ app, ask }) => {
  echo(app);
  const png = (name) => new File(['abc'], name, { type: 'image/png' });
  const sent = form(
    ['titré', 'Ünï'],
    ['a[pic]', png('façade.png')],
    ['many', png('東京 "1".png')],
    ['many', png('../../x.png')],
  );
  assert.deepEqual(await jsonOf(ask('/?q=1', sent)), {
    q: '1',
    titré: 'Ünï',
    a: { pic: 'façade.png image/png 3' },
    many: ['東京 "1".png image/png 3', 'x.png image/png 3'],
  });
});

onBothHosts('an input left empty is no upload, and a named file of no bytes is one', async ({ app, ask }) => {
  echo(app);
  const type = 'Content-Type: application/octet-stream\r\n';
  const sent = multipart(part('name="none"; filename=""', '', type), part('name="zero"; filename="a.bin"', '', type));
  assert.deepEqual(await jsonOf(ask('/', sent)), { zero: 'a.bin application/octet-stream 0' });
});

onBothHosts('a text field is read in its charset, and never with a loss', async ({ app, ask }) => {
  echo(app);
  const latin = (headers) =>
    sending(
      'multipart/form-data; boundary=b',
      Buffer.from(`${part('name="a"', 'caf\xe9 \x80', headers)}--b--\r\n`, 'latin1'),
    );
  assert.deepEqual(await jsonOf(ask('/', latin('Content-Type: text/plain; charset=windows-1252\r\n'))), {
    a: 'café €',
  });
  assert.match((await said(ask('/', latin()))).join(), /^400.*not valid utf-8/s);
  assert.equal(await statusOf(ask('/', latin('Content-Type: text/plain; charset=nonsense\r\n'))), 415);
  assert.deepEqual(
    await jsonOf(ask('/', multipart(part('name="a"', 'x', 'Content-Type: application/octet-stream\r\n')))),
    { a: ' application/octet-stream 1' },
  );
});

onBothHosts('a large upload waits on disk until the response or the error has gone', async ({ app, ask }) => {
  app.post('^(ok|bug)$', async (req, how) => {
    assert.equal(waiting(), 1);
    if (how === 'bug') throw new Error('bug');
    return req.params.file;
  });
  const sent = () => form(['file', new File([LARGE], 'large.bin')]);
  assert.equal(digest(await (await ask('/ok', sent())).arrayBuffer()), digest(LARGE));
  await until(() => waiting() === 0);
  assert.equal(await statusOf(ask('/bug', sent())), 500);
  await until(() => waiting() === 0);
});

onBothHosts(
  'a multipart body that is malformed or past a limit is refused, and leaves nothing',
  async ({ app, ask, logs }) => {
    limits({ upload: 2 * 2 ** 20, fields: 3, body: 20 })(echo(app));
    const field = part('name="a"', '1');
    const large = new Response(form(['file', new File([LARGE], 'large.bin')]).body);
    for (const [sent, expected] of [
      [sending('multipart/form-data', 'x'), /^400.*malformed/s],
      [sending('multipart/form-data; boundary=b', field), /^400.*malformed/s],
      [sending('multipart/form-data; boundary=b', part('name="f"; filename="a"', 'cut')), /^400.*malformed/s],
      [sending('multipart/form-data; boundary=other', `${field}--b--\r\n`), /^400.*malformed/s],
      [multipart(field, '--b\r\nContent-Type: text/plain\r\n\r\nnameless\r\n'), /^400.*malformed/s],
      [multipart(field, part('name="a[b]"', '2')), /^400.*clashes/s],
      [multipart(field, field, field, field), /^400.*fields limit is 3/s],
      [multipart(part('name="a"', 'x'.repeat(20))), /^413.*body limit is 20/s],
      [sending(large.headers.get('content-type'), large.body), /^413.*upload limit/s],
    ]) {
      assert.match((await said(ask('/', sent))).join(), expected, String(sent.body));
    }
    assert.equal(await statusOf(ask('/', multipart(field, field, field))), 200);
    await until(() => waiting() === 0);
    assert.deepEqual(logs, []);
  },
);

test('an upload cancelled halfway runs no handler and leaves no file', async (t) => {
  const { app, logs } = quietApp();
  const answered = gate();
  app.use(async (_req, next) => answered.open((await next()).status));
  app.post('^$', () => assert.fail('the handler ran'));
  const { socket } = await rawSocket(await listen(t, app));
  socket.write(
    `POST / HTTP/1.1\r\nHost: a\r\nContent-Type: multipart/form-data; boundary=b\r\nContent-Length: 9000000\r\n\r\n${part('name="f"; filename="a"', '')}`,
  );
  socket.write(LARGE);
  await until(() => waiting() === 1);
  socket.destroy();
  assert.equal(await answered.opened, 400);
  await until(() => waiting() === 0);
  assert.deepEqual(logs, []);
});
