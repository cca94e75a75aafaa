import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { accessLog, currentRequest, requestContext, trace } from 'dewberry/server';
import pino from 'pino';
import {
  asJson,
  exchangeBytes,
  gate,
  jsonOf,
  listen,
  onBothHosts,
  quietApp,
  rawSocket,
  said,
  until,
} from '../support/hosts.js';
import { folder, ROOT, TSX } from '../support/programs.js';
import { served } from '../support/servers.js';

function output() {
  const lines = [];
  return { lines, write: (line) => lines.push(line) };
}

const HOSTILE =
  'GET /a%0Ab"?token=x&q=1 HTTP/1.1\r\nHost: a\r\nConnection: close\r\nReferer: /?key=x\r\nUser-Agent: a" 200 \\\t\x85\x9b\r\nX-Request-Id: a b\r\n\r\n';

test("a combined line has the bytes sent, the duration and the id, and the client's text cannot forge one", async (t) => {
  const { app } = quietApp();
  app.get('', () => 'héllo');
  const path = join(folder(t, { log: 'earlier\n' }), 'log');
  const { server, ask } = await served(t, app, { accessLog: path });
  const id = /x-request-id: (\w{12})\r\n/.exec(await exchangeBytes(server.port, HOSTILE))[1];
  await said(ask('/', { method: 'HEAD', headers: { 'x-request-id': 'from-proxy' } }));
  await server.close();
  const lines = readFileSync(path, 'utf8')
    .replace(/\[\d\d\/[A-Z][a-z]{2}\/\d{4}(:\d\d){3} \+0000\]/g, '[time]')
    .replace(/ \d+\.\d{3} /g, ' ms ');
  assert.deepEqual(lines.split('\n'), [
    'earlier',
    String.raw`127.0.0.1 - - [time] "GET /a%0Ab\"?token=****&q=1 HTTP/1.1" 200 6 "/?key=****" "a\" 200 \\\x09\x85\x9b" ms ${id}`,
    '127.0.0.1 - - [time] "HEAD / HTTP/1.1" 200 - "-" "-" ms from-proxy',
    '',
  ]);
});

test('a JSON line is one line, and tells of a client that left', async (t) => {
  const { app } = quietApp();
  app.get('^part$', () => new ReadableStream({ start: (controller) => controller.enqueue('abc') }));
  const log = output();
  const { server, ask } = await served(t, app, { accessLog: log, accessLogFormat: 'json' });
  await exchangeBytes(server.port, HOSTILE);
  await (await ask('/part')).body.cancel();
  await until(() => log.lines.length === 2);
  assert.match(log.lines[0], /^[ -~]+\n$/);
  const [hostile, { time, id, ms, ...left }] = log.lines.map((line) => JSON.parse(line));
  assert.deepEqual([hostile.status, hostile.userAgent], [404, 'a" 200 \\\t\x85\x9b']);
  assert.deepEqual(left, {
    ip: '127.0.0.1',
    method: 'GET',
    url: '/part',
    route: '^part$',
    status: 200,
    bytes: 3,
    aborted: true,
  });
  assert.ok(Date.parse(time) > 0 && id && ms > 0);
});

test('close() waits until a slow reader of stdout has every line', async (t) => {
  const program = `
    import { app } from 'dewberry';
    import { serve } from 'dewberry/server';
    const server = await serve(app, { port: 0, accessLog: true, logLevel: 'silent', grace: 60_000 });
    for (let count = 0; count < 200; count++) await (await fetch(server.url + '/' + 'a'.repeat(4000))).text();
    void server.close().then(() => process.exit());
    setTimeout(() => console.error('still here'), 500);`;
  const child = spawn(process.execPath, [...TSX, '--input-type=module', '-e', program], { cwd: ROOT });
  t.after(() => child.kill('SIGKILL'));
  await Promise.race([once(child.stderr, 'data'), once(child, 'exit')]);
  assert.equal(
    Buffer.concat(await child.stdout.toArray())
      .toString()
      .split('\n').length - 1,
    200,
  );
});

test('onFinish has the address of a client that has left', async (t) => {
  const { app } = quietApp();
  const [entered, finished] = [gate(), gate()];
  app.get('^$', (req) => {
    req.onFinish(() => finished.open(req.ip));
    entered.open();
    return finished.opened;
  });
  const { socket } = await rawSocket(await listen(t, app));
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await entered.opened;
  socket.destroy();
  assert.equal(await finished.opened, '127.0.0.1');
});

onBothHosts('the access log is a middleware too', async ({ app, ask }) => {
  const to = output();
  app.use(accessLog({ to }));
  const response = await ask('/50%');
  const { length } = Buffer.from(await response.arrayBuffer());
  assert.match(
    await until(() => to.lines[0]),
    new RegExp(`"GET /50% HTTP/1.1" 400 ${length} .* ${response.headers.get('x-request-id')}\n$`),
  );
});

test('pino gets the errors, under the id that the client was given', async (t) => {
  const { app } = quietApp();
  app.get('^$', () => JSON.parse('{'));
  const entries = [];
  const logger = pino(new Writable({ write: (line, _, done) => entries.push(JSON.parse(line)) && done() }));
  const id = (await (await served(t, app, { logger })).ask('/')).headers.get('x-request-id');
  assert.deepEqual(
    entries.map(({ level }) => level),
    [30, 50],
  );
  assert.match(entries[1].msg, new RegExp(`^\\[${id}\\] GET /: answered 500\n  SyntaxError`));
  assert.equal((await (await served(t, app, { requestId: false })).ask('/')).headers.get('x-request-id'), null);
});

test('currentRequest() is the right one in deep code and in hooks, and only when asked for', async (t) => {
  for (const how of ['option', 'middleware', 'neither']) {
    const { app } = quietApp();
    if (how === 'middleware') app.use(requestContext());
    const [both, seen, hooked] = [gate(), [], []];
    app.post('^$', async (req) => {
      req.onFinish(() => hooked.push(currentRequest()?.id));
      if (seen.push(1) === 2) both.open();
      await both.opened;
      return [currentRequest()?.id];
    });
    const { ask } = await served(t, app, { requestContext: how === 'option' });
    const ids = await Promise.all(['a', 'b'].map((id) => jsonOf(ask('/', asJson({}, { 'x-request-id': id })))));
    await until(() => hooked.length === 2);
    assert.deepEqual([ids.join(), hooked.sort().join()], how === 'neither' ? [',', ','] : ['a,b', 'a,b']);
  }
  assert.equal(currentRequest(), undefined);
});

onBothHosts('trace() prints both sides, with secrets masked', async ({ app, ask }) => {
  const to = output();
  app.use(trace({ to }));
  app.post('^$', (req) => {
    req.response.setCookie('sid', 'SECRET');
    return { user: req.data.user, accessToken: 'SECRET' };
  });
  await said(
    ask(
      '/?api_key=SECRET',
      asJson({ user: 'a\u2028b', deep: { password: 'SECRET' } }, { authorization: 'SECRET', cookie: 'a=SECRET' }),
    ),
  );
  const [text] = to.lines;
  assert.doesNotMatch(text, /SECRET|\u2028/);
  assert.match(
    text,
    /^> POST \/\?api_key=\*{4} \[.*> authorization: \*{4}\n.*> \{"user":"a\\u2028b","deep":\{"password":"\*{4}"\}\}\n< 200\n.*< \{"user"/s,
  );
});

test('trace() masks a secret in any URL: in a header, a fragment, a field or another URL', async () => {
  const { app } = quietApp();
  const to = output();
  app.use(trace({ to }));
  app.post('^$', (req) => {
    req.response.headers.set('location', 'https://site.test/done#state=1&access_token=SECRET');
    req.response.headers.set('link', '<https://ann:SECRET@site.test/;jsessionid=SECRET>');
    return { link: '/reset?user=ann&token=SECRET' };
  });
  const twice = encodeURIComponent(`/a?to=${encodeURIComponent('/b?api_key=SECRET')}`);
  const headers = { 'x-original-uri': '/a?page=2&%74oken=SECRET' };
  await app.request(`/?next=/a?token=SECRET&back=${twice}&deep=${'?a='.repeat(9)}SECRET&q=a%26b`, asJson({}, headers));
  const [text] = to.lines;
  assert.doesNotMatch(text, /SECRET/);
  for (const kept of ['next=/a?token=****&back=%2Fa%3Fto', '&q=a%26b', 'page=2', '#state=1', 'ann:****@', 'user=ann'])
    assert.ok(text.includes(kept), kept);
});
