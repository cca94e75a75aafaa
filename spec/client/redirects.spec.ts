import assert from 'node:assert/strict';
import { test } from 'node:test';
import { request } from 'dewberry/client';
import { listen } from '../support/hosts.js';

const STATUSES = [301, 302, 303, 307, 308];
const OWN = { headers: { 'x-api-key': 'k', authorization: 'Bearer t', cookie: 'a=1' }, requestId: 'r' };

/** `/307?to=…` redirects, `/hops/3` does so three times, and anything else answers. Each arrival is noted. */
async function origin(t, special = {}) {
  const seen = [];
  const port = await listen(t, (req, res) => {
    const { pathname, searchParams } = new URL(req.url, 'http://a');
    const { method, url, headers } = req;
    seen.push({ method, url, own: Object.keys(OWN.headers).filter((name) => name in headers).length, headers });
    const hops = Number(/^\/hops\/(\d+)/.exec(pathname)?.[1]);
    if (special[pathname]) special[pathname](res);
    else if (hops > 0) res.writeHead(302, { location: `${hops - 1}` }).end();
    else if (searchParams.has('to'))
      res.writeHead(Number(pathname.slice(1)), { location: searchParams.get('to') }).end();
    else res.end('done');
  });
  const url = `http://127.0.0.1:${port}`;
  return { url, seen, to: (target, status = 307) => `${url}/${status}?to=${encodeURIComponent(target)}` };
}

test("the caller's headers follow a redirect within their origin, and never to another", async (t) => {
  const [home, away] = [await origin(t), await origin(t)];
  for (const method of ['GET', 'HEAD', 'POST', 'PUT', 'DELETE']) {
    const reads = method === 'GET' || method === 'HEAD';
    for (const status of reads ? STATUSES : [303, 307, 308]) {
      for (const [site, own] of [
        [home, 3],
        [away, 0],
      ]) {
        await request(home.to(`${site.url}/end`, status), undefined, { ...OWN, method });
        const last = site.seen.at(-1);
        assert.deepEqual(
          [last.url, last.method, last.own, last.headers['x-request-id'], last.headers.accept],
          ['/end', status === 303 && !reads ? 'GET' : method, own, 'r', 'application/json'],
          `${method} ${status}`,
        );
      }
    }
  }
});

test('once a chain has left the origin, the headers stay behind for the rest of it', async (t) => {
  const [home, away] = [await origin(t), await origin(t)];
  for (const [method, status] of [
    ['GET', 302],
    ['POST', 307],
    ['POST', 303],
  ]) {
    await request(home.to(home.to(away.to(away.to(`${home.url}/end`))), status), undefined, { ...OWN, method });
    assert.deepEqual(
      [home, away].map(({ seen }) => seen.splice(0).map(({ own }) => own)),
      [
        [3, 3, 0],
        [0, 0],
      ],
    );
  }
});

test('a GET follows twenty redirects, and fails on one more or on one that leads nowhere', async (t) => {
  const { url, to } = await origin(t, { '/bare': (res) => res.writeHead(302).end() });
  assert.equal(await request(`${url}/hops/20`), 'done');
  await assert.rejects(request(`${url}/hops/21`), { name: 'NetworkError', message: /redirect count exceeded/ });
  for (const target of ['data:,hi', 'http://[', url.replace('//', '//ann:hunter2@')])
    await assert.rejects(
      request(to(target)),
      ({ name, message }) => name === 'NetworkError' && !/hunter2/.test(message),
    );
  await assert.rejects(request(`${url}/bare`), { name: 'ResponseError', status: 302 });
});

test("a GET does not wait for a redirect's body, and reads its Location as UTF-8", async (t) => {
  const { url, seen } = await origin(t, {
    '/stalls': (res) => res.writeHead(302, { location: '/end' }).write('never ends'),
    '/raw': (res) => res.socket.end('HTTP/1.1 302 Found\r\nLocation: /café\r\nConnection: close\r\n\r\n'),
  });
  assert.equal(await request(`${url}/stalls`), 'done');
  await request(`${url}/raw`);
  assert.equal(seen.at(-1).url, '/caf%C3%A9');
});

test("a GET's whole chain is one attempt, and a retry starts it again with the headers", async (t) => {
  const [home, away] = [await origin(t), await origin(t, { '/busy': (res) => res.writeHead(503).end() })];
  await assert.rejects(request(home.to(`${away.url}/busy`), undefined, { ...OWN, retries: 2, interval: 1 }), {
    status: 503,
    message: `GET ${home.url}/307 gave 503 Service Unavailable`,
  });
  assert.deepEqual(
    [home, away].map(({ seen }) => seen.map(({ own }) => own).join()),
    ['3,3,3', '0,0,0'],
  );
});

test("the data's type follows it to another origin, and a loop is not retried", async (t) => {
  const [home, away] = [await origin(t), await origin(t)];
  const type = 'application/merge-patch+json';
  for (const status of [307, 303])
    await request(home.to(away.url, status), {}, { headers: { ...OWN.headers, 'Content-Type': type } });
  assert.deepEqual(
    away.seen.splice(0).map(({ own, headers }) => [own, headers['content-type']]),
    [
      [0, type],
      [0, undefined],
    ],
  );
  await assert.rejects(request(`${away.url}/hops/99`, undefined, { retries: 1, interval: 1 }), /count exceeded/);
  assert.equal(away.seen.length, 21);
});
