import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HTTPError, header, NotFound, Redirect } from 'dewberry';
import { services } from 'dewberry/api';
import { NetworkError, ResponseError, request, service } from 'dewberry/client';
import { listen, quietApp, until } from '../support/hosts.js';
import { freePort, served } from '../support/servers.js';

const outcome = (promise) => promise.catch((failure) => failure);
const QUICK = { retries: 3, interval: 1 };

async function site(t) {
  const { app } = quietApp();
  app.route('*', '^echo$', (req) => ({
    method: req.method,
    data: req.data,
    id: req.id,
    key: req.headers.get('x-key'),
  }));
  return { app, url: `http://127.0.0.1:${await listen(t, app)}` };
}

test('JSON goes out and comes back, with headers and a request id', async (t) => {
  const { app, url } = await site(t);
  app.get('^none$', () => {});
  app.get('^text$', () => '[1]');
  assert.deepEqual(await request(`${url}/echo`, ['é'], { requestId: 'r1', headers: { 'X-Key': 'k' } }), {
    method: 'POST',
    data: ['é'],
    id: 'r1',
    key: 'k',
  });
  assert.equal((await request(`${url}/echo`)).method, 'GET');
  assert.equal((await request(`${url}/echo`, null, { method: 'patch' })).data, null);
  assert.deepEqual([await request(`${url}/none`), await request(`${url}/text`)], [undefined, '[1]']);
  await assert.rejects(request(`${url}/echo`, {}, { ...QUICK, method: 'GET' }), TypeError);
});

test('a refusal and a network failure are different errors', async (t) => {
  const { app, url } = await site(t);
  app.get('^gone$', () => new NotFound('No such note'));
  app.get(
    '^broken$',
    header('Content-Type', 'application/json')(() => '{'),
  );
  app.get('^stalls$', () => new ReadableStream({ start: (controller) => controller.enqueue('{') }));
  const refusal = await outcome(request(`${url}/gone?token=x`));
  assert.ok(refusal instanceof ResponseError);
  assert.deepEqual(
    [refusal.status, refusal.body.detail, refusal.message],
    [404, 'No such note', `GET ${url}/gone gave 404 Not Found: No such note`],
  );
  await assert.rejects(request(`${url}/broken`), { name: 'ResponseError', body: '{', message: /not valid JSON/ });
  await assert.rejects(request(`${url}/stalls`, undefined, { timeout: 50 }), {
    name: 'NetworkError',
    timedOut: true,
    message: /timed out after 50 ms/,
  });
  const down = await outcome(request(`http://127.0.0.1:${await freePort()}`));
  assert.deepEqual([down instanceof NetworkError, down.timedOut, down.code], [true, false, 'ECONNREFUSED']);
  await assert.rejects(request(`${url}/stalls`, undefined, { ...QUICK, signal: AbortSignal.timeout(20) }), {
    name: 'TimeoutError',
  });
});

test('only what is safe to repeat is retried', async (t) => {
  let arrivals = 0;
  const closed = await freePort();
  const port = await listen(t, (req, res) => {
    arrivals++;
    if (req.url === '/reset') req.socket.destroy();
    else res.writeHead(Number(req.url.slice(1)), { location: `http://127.0.0.1:${closed}` }).end();
  });
  for (const [path, options, expected] of [
    ['503', { method: 'GET' }, 4],
    ['reset', { method: 'PUT' }, 4],
    ['500', { method: 'GET' }, 1],
    ['503', { method: 'GET', retries: undefined }, 1],
    ['503', { method: 'POST' }, 1],
    ['reset', { method: 'POST' }, 1],
    ['303', { method: 'POST' }, 1],
    ['reset', { method: 'POST', idempotent: true }, 4],
  ]) {
    arrivals = 0;
    await assert.rejects(request(`http://127.0.0.1:${port}/${path}`, undefined, { ...QUICK, ...options }));
    assert.equal(arrivals, expected, `${path} ${options.method}`);
  }
});

test('a POST that never connected is retried', async (t) => {
  const [{ app }, port] = [await site(t), await freePort()];
  const fetched = t.mock.method(globalThis, 'fetch');
  const pending = request(`http://127.0.0.1:${port}/echo`, 1, { retries: 500, interval: 10, maxInterval: 10 });
  await until(() => fetched.mock.callCount() > 1);
  await served(t, app, { port });
  assert.equal((await pending).data, 1);
});

test('Retry-After sets the wait, in seconds or as a date, and one too long ends the retries', async (t) => {
  const { app, url } = await site(t);
  let after = [];
  app.get('^$', () =>
    after.length > 0 ? new HTTPError(429, 'Slow down', { headers: { 'retry-after': after.shift() } }) : ['done'],
  );
  const waits = [];
  const { setTimeout } = globalThis;
  t.mock.method(globalThis, 'setTimeout', (task, ms, ...rest) =>
    setTimeout(task, ms > 1e6 && ms < 1e7 && waits.push(Math.round(ms / 1e5)) ? 0 : ms, ...rest),
  );
  after = ['2000', new Date(Date.now() + 3e6).toUTCString()];
  assert.deepEqual([await request(url, undefined, { ...QUICK, maxInterval: 1e7 }), waits], [['done'], [20, 30]]);
  after = ['31'];
  await assert.rejects(request(url, undefined, QUICK), { status: 429 });
});

test("a POST follows 303 and 307, and the caller's headers stay with their origin", async (t) => {
  const [{ app, url }, other] = [await site(t), await site(t)];
  app.post('^(\\d+)$', (req, code) => new Redirect(req.param('to') ?? req.fullpath, Number(code)));
  const post = (path) => request(`${url}/${path}`, 1, { headers: { 'x-key': 'k' }, requestId: 'r' });
  assert.deepEqual(await post('303?to=/echo'), { method: 'GET', id: 'r', key: 'k' });
  assert.deepEqual(await post(`307?to=${other.url}/echo`), { method: 'POST', data: 1, id: 'r', key: null });
  for (const status of [301, 307]) await assert.rejects(post(status), { status });
});

test('service() calls by name, and can be awaited', async (t) => {
  const { app, url } = await site(t);
  services(
    { 'say hi': (name, req) => `${req.headers.get('x-a')}${req.headers.get('x-b')} ${name}` },
    { app, prefix: 'v1' },
  );
  const client = await service(`${url}/v1/`, { headers: { 'x-a': '1', 'x-b': '1' } });
  assert.equal(await client['say hi']('Ann', { headers: { 'X-B': '2' } }), '12 Ann');
  await assert.rejects(client.other(), { status: 404 });
});

test("service() passes on the current request's id, unless it is given another", async (t) => {
  const { url } = await site(t);
  const { app } = quietApp();
  const far = service(url);
  app.get('^$', async () =>
    (
      await Promise.all([
        far.echo(),
        far.echo(1, { requestId: 'option' }),
        far.echo(1, { headers: { 'X-Request-Id': 'header' } }),
        service(url, { requestId: 'default' }).echo(),
      ])
    ).map(({ id }) => id),
  );
  app.get('^plain$', () => request(`${url}/echo`));
  const near = `http://127.0.0.1:${(await served(t, app, { requestContext: true })).server.port}`;
  assert.deepEqual(
    await Promise.all(['a', 'b'].map((requestId) => request(near, undefined, { requestId }))),
    ['a', 'b'].map((id) => [id, 'option', 'header', 'default']),
  );
  assert.notEqual((await request(`${near}/plain`, undefined, { requestId: 'a' })).id, 'a');
  assert.match((await far.echo()).id, /^\w{12}$/);
});

test('an address with no scheme is http, and a bare path is refused with the cure', async (t) => {
  const { url } = await site(t);
  for (const base of [url.slice('http:'.length), url.slice('http://'.length)]) {
    assert.equal((await request(`${base}/echo?next=https://a.test`)).method, 'GET');
    assert.equal((await service(base).echo(1)).data, 1);
  }
  for (const address of ['/echo', 'notes/1', '//', ''])
    await assert.rejects(request(address), { name: 'TypeError', code: 'ERR_INVALID_URL', message: /\/\/host\/path/ });
});

test("a refusal has the server's own statusText", async (t) => {
  const port = await listen(t, (_, res) => res.writeHead(409, 'Edited Meanwhile').end());
  await assert.rejects(request(`//127.0.0.1:${port}`), { status: 409, statusText: 'Edited Meanwhile' });
});

test('data that JSON would lose is converted or refused, and an app can stand in for fetch', async (t) => {
  const { app, url } = await site(t);
  const data = { set: new Set([1]), map: new Map([['a', 2]]) };
  assert.deepEqual((await request(`${url}/echo`, data, { fetch: app.request })).data, { set: [1], map: { a: 2 } });
  for (const lost of [new FormData(), new URLSearchParams('a=1'), { file: new Blob(['a']) }, [Promise.resolve()]])
    await assert.rejects(request(`${url}/echo`, lost), { name: 'TypeError', message: /JSON/ });
  await assert.rejects(request(`${url}/echo`, {}, { fetch: app.fetch }), /give app\.request/);
  assert.equal((await request(`${url}/echo`, {}, { timeout: Number.POSITIVE_INFINITY })).method, 'POST');
});
