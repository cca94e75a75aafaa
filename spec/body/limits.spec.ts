import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { client, rawSocket, said, sending, until } from '../support/hosts.js';
import { folder, linkedProject, start } from '../support/programs.js';

const PROGRAM = `import { app, route } from 'dewberry'; import { serve } from 'dewberry/server';
  route('*', '', () => 'taken'); await serve(app);`;
const MIB = 2 ** 20;
const FORM = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data; boundary=b';
const part = (name, more = '') => `--b\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n`;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join('');
const chunked = (bytes) =>
  Buffer.concat([Buffer.from(`${bytes.length.toString(16)}\r\n`), Buffer.from(bytes), Buffer.from('\r\n')]);

test('every limit, with a heap of 96 MB', async (t) => {
  const TMPDIR = folder(t);
  const server = await start(t, process.execPath, ['--max-old-space-size=96', 'app.js'], {
    cwd: linkedProject(t, { 'app.js': PROGRAM }),
    env: { TMPDIR },
  });
  const ask = client(server.port);

  await t.test('takes the costliest input that is within it', async () => {
    for (const [path, init] of [
      [`/${'%41'.repeat(2730)}`],
      ['/', sending('application/json', `[${'{},'.repeat(349_000)}0]`)],
      ['/', sending('application/json', '['.repeat(64) + ']'.repeat(64))],
      [
        '/',
        sending(
          FORM,
          times(10_000, (index) => `f${index}${'[a]'.repeat(32)}=&`),
        ),
      ],
      [
        '/',
        sending(
          FORM,
          times(
            4000,
            (index) => `${index}${times(63, (level) => `[${((index * 63 + level) % 8000).toString(36).slice(-2)}]`)}&`,
          ),
        ),
      ],
      ['/', sending(FORM, `a=${'%C3%A9'.repeat(170_000)}%`)],
      ['/', sending(MULTIPART, `${times(10_000, (index) => `${part(index, '; filename="f"')}x\r\n`)}--b--`)],
      ['/', sending(MULTIPART, `${part('f', '; filename="f"')}${'x'.repeat(63 * MIB)}\r\n--b--`)],
    ]) {
      assert.deepEqual(await said(ask(path, init)), [200, 'taken'], String(init?.body).slice(0, 60));
    }
  });

  await t.test('refuses what is past it, in an answer that arrives while the client is still sending', async () => {
    const filler = Buffer.alloc(65_536, 'x');
    const bomb = gzipSync(Buffer.alloc(16 * MIB, ' '));
    for (const [path, headers, first, more, expected] of [
      [`/${'a'.repeat(8192)}`, 'Content-Type: text/plain', 'x', filler, /^HTTP\/1.1 414.*path limit/s],
      ['/', 'Content-Type: application/json', '"', filler, /^HTTP\/1.1 413.*body limit/s],
      ['/', 'Content-Type: application/json\r\nConnection: close', '"', filler, /^HTTP\/1.1 413.*body limit/s],
      ['/', 'Content-Type: application/json\r\nContent-Encoding: gzip', bomb, bomb, /^HTTP\/1.1 413.*body limit/s],
      ['/', `Content-Type: ${MULTIPART}`, part('f', '; filename="f"'), filler, /^HTTP\/1.1 413.*upload limit/s],
      ['/', `Content-Type: ${MULTIPART}`, part('text'), filler, /^HTTP\/1.1 413.*body limit/s],
      [
        '/',
        `Content-Type: ${MULTIPART}`,
        '\r\n',
        times(500, () => `${part('a')}1\r\n`),
        /^HTTP\/1.1 400.*fields limit/s,
      ],
      [
        '/',
        `Content-Type: ${MULTIPART}`,
        `${part(`a${'[a]'.repeat(65)}`)}1\r\n${part('f', '; filename="f"')}`,
        filler,
        /^HTTP\/1.1 400.*depth limit/s,
      ],
    ]) {
      const connection = await rawSocket(server.port);
      const { socket } = connection;
      socket.write(`POST ${path} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n${headers}\r\n\r\n`);
      socket.write(chunked(first));
      for (let sent = 0; sent < 256 * MIB && !connection.received.includes('</html>'); sent += more.length) {
        await (socket.write(chunked(more)) ? new Promise(setImmediate) : once(socket, 'drain'));
      }
      assert.match(connection.received, expected);
      socket.destroy();
    }
    const connection = await rawSocket(server.port);
    connection.socket.write(
      'POST / HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: 99999999999\r\n\r\n',
    );
    await until(() => connection.received.includes('body limit'));
    connection.socket.destroy();
    for (const [init, expected] of [
      [sending(FORM, 'a&'.repeat(500_000)), /^400.*fields limit/s],
      [sending(FORM, `a${'[a]'.repeat(300_000)}`), /^400.*depth limit/s],
      [sending('application/json', '['.repeat(MIB)), /^400.*depth limit/s],
    ]) {
      assert.match((await said(ask('/', init))).join(), expected);
    }
  });

  await until(() => readdirSync(TMPDIR).length === 0);
  assert.match(server.output, /^Listening on \S+\n$/);
});
