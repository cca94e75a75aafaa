import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { createApp } from 'dewberry';

/** An app whose log is kept in `logs` and not printed. */
export function quietApp(options = {}) {
  const logs = [];
  const keep = (line) => void logs.push(line);
  return { app: createApp({ logger: { error: keep, warn: keep, info: keep }, ...options }), logs };
}

/** Serves on a loopback port until the test ends, and gives the port. */
export async function listen(t, listenerOrServer) {
  const server = typeof listenerOrServer === 'function' ? http.createServer(listenerOrServer) : listenerOrServer;
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Like fetch, but the path goes out exactly as written, and nothing is followed or inflated. */
export function client(port, transport = http, extra = {}) {
  return async (path, init = {}) => {
    const shaped = new Request('http://localhost/', {
      method: 'POST',
      body: init.body,
      headers: init.headers,
      duplex: 'half',
    });
    const headers = Object.fromEntries(shaped.headers);
    const streams = init.body instanceof ReadableStream;
    const body = init.body === undefined || streams ? undefined : Buffer.from(await shaped.arrayBuffer());
    if (body) headers['content-length'] ??= body.length;
    const request = transport.request({
      host: '127.0.0.1',
      port,
      path,
      method: init.method,
      headers,
      signal: init.signal,
      agent: false,
      ...extra,
    });
    if (streams)
      Readable.fromWeb(shaped.body)
        .on('error', () => request.destroy())
        .pipe(request);
    else request.end(body);
    const [incoming] = await once(request, 'response');
    request.on('error', () => {});
    const response = new Response(Readable.toWeb(incoming), { statusText: incoming.statusMessage });
    for (let at = 0; at < incoming.rawHeaders.length; at += 2)
      response.headers.append(incoming.rawHeaders[at], incoming.rawHeaders[at + 1]);
    return Object.defineProperty(response, 'status', { value: incoming.statusCode });
  };
}

/** Declares one test for each host. It gets a new app, the app's log, and a way to ask it. */
export function onBothHosts(name, body) {
  describe(name, () => {
    test('node', async (t) => {
      const { app, logs } = quietApp();
      // As a browser asks, and so as most replies are sent.
      const agent = new http.Agent({ keepAlive: true });
      await body({ app, logs, t, ask: client(await listen(t, app), http, { agent }) });
    });
    test('fetch', async (t) => {
      const { app, logs } = quietApp();
      await body({ app, logs, t, ask: app.request });
    });
  });
}

export async function said(pending) {
  const response = await pending;
  return [response.status, await response.text()];
}

export const textOf = async (pending) => (await pending).text();
export const jsonOf = async (pending) => (await pending).json();
export const statusOf = async (pending) => (await said(pending))[0];

export const sending = (type, body, headers = {}) => ({
  method: 'POST',
  body,
  headers: { 'content-type': type, ...headers },
});
export const asForm = (body, headers) => sending('application/x-www-form-urlencoded', body, headers);
export const asJson = (value, headers) => sending('application/json', JSON.stringify(value), headers);

/** A connection for raw bytes. `received` grows as they come. */
export async function rawSocket(port) {
  const socket = net.connect(port, '127.0.0.1');
  const connection = { socket, received: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
  socket.on('data', (chunk) => (connection.received += chunk.toString('latin1'))).on('error', () => {});
  await once(socket, 'connect');
  return connection;
}

/** Sends raw bytes, and gives all that comes back until the server closes. */
export async function exchangeBytes(port, text) {
  const connection = await rawSocket(port);
  connection.socket.write(text, 'latin1');
  await connection.closed;
  return connection.received;
}

/** Waits for something to become true. The bound only ends a test that has failed. */
export async function until(condition, what = String(condition)) {
  for (let turn = 0; turn < 3000; turn++) {
    const value = await condition();
    if (value) return value;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  throw new Error(`Never happened: ${what}`);
}

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}
