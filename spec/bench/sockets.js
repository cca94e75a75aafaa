// WebSocket routes beside bare ws. Run alone: node spec/bench/sockets.js
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { fileURLToPath } from 'node:url';
import { WebSocket, WebSocketServer } from 'ws';
import { median, printTable, ROUNDS } from './harness.js';

const SELF = fileURLToPath(import.meta.url);
const TEXT = 'A line of chat, about as long as most of them are, with one é in it.';
const ROOM = 1000;
/** No two messages are the same. */
let spoken = 0;

/** Each serves /echo, and /room, where all hear what one says. */
const ENTRANTS = {
  'bare ws'() {
    const server = http.createServer();
    const room = new Set();
    new WebSocketServer({ server }).on('connection', (ws, { url }) => {
      if (url === '/echo') return ws.on('message', (data) => ws.send(data.toString()));
      room.add(ws.on('close', () => room.delete(ws)));
      ws.on('message', (data) => {
        const text = data.toString();
        for (const each of room) each.send(text);
      });
    });
    return once(server.listen(0, '127.0.0.1'), 'listening').then(() => server.address());
  },
  async Dewberry() {
    const [{ app, get }, { channel }, { serve }, { socket }] = await Promise.all(
      ['dewberry', 'dewberry/bus', 'dewberry/server', 'dewberry/site'].map((name) => import(name)),
    );
    const room = channel('room');
    get('^echo$', () =>
      socket(async (peer) => {
        for await (const text of peer) peer.send(text);
      }),
    );
    get('^room$', () =>
      socket(async (peer) => {
        peer.relay(room.subscribe());
        for await (const text of peer) await room.publish(text);
      }),
    );
    return serve(app, { host: '127.0.0.1', port: 0 });
  },
};

async function play(name) {
  const { port } = await ENTRANTS[name]();
  process.on('disconnect', () => process.exit());
  process.on('message', (what) => {
    if (what === 'memory') globalThis.gc();
    const { user, system } = process.cpuUsage();
    const { heapUsed, external } = process.memoryUsage();
    process.send(what === 'memory' ? heapUsed + external : (user + system) / 1e6);
  });
  process.send(port);
}

async function startEntrant(name) {
  const child = spawn('taskset', ['-c', '0', process.execPath, '--expose-gc', SELF, name], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const died = once(child, 'exit').then(() => Promise.reject(new Error(`${name} exited`)));
  const reply = async () => (await Promise.race([once(child, 'message'), died]))[0];
  const port = await reply();
  const open = async (path, count) => {
    const sockets = [];
    while (sockets.length < count) {
      const batch = Array.from({ length: 100 }, () => new WebSocket(`ws://127.0.0.1:${port}${path}`));
      await Promise.all(batch.map((ws) => once(ws, 'open')));
      sockets.push(...batch);
    }
    return sockets;
  };
  return { child, open, ask: (what) => child.send(what) && reply() };
}

/** The first socket speaks, and again whenever all have heard. */
function converse(sockets, turns) {
  return new Promise((resolve) => {
    let heard = 0;
    let text;
    const speak = () => sockets[0].send((text = `${TEXT} ${spoken++}`));
    const hear = (data) => {
      assert.equal(`${data}`, text);
      if (++heard === turns * sockets.length) resolve();
      else if (heard % sockets.length === 0) speak();
    };
    for (const ws of sockets) ws.removeAllListeners('message').on('message', hear);
    speak();
  });
}

/** Loads both at once, and gives the medians of messages sent for each CPU second, and of their ratio. */
async function race(servers, messages, load) {
  const rounds = [];
  for (let round = -2; round < ROUNDS; round++) {
    const rates = servers.map(async (server) => {
      const before = await server.ask('time');
      await load(server);
      return messages / ((await server.ask('time')) - before);
    });
    rounds.push(await Promise.all(rates));
  }
  const measured = rounds.slice(2);
  const rates = [0, 1].map((index) => Math.round(median(measured.map((round) => round[index]))).toLocaleString('en'));
  return [...rates, median(measured.map(([bare, ours]) => ours / bare)).toFixed(2)];
}

export async function sockets() {
  const servers = await Promise.all(Object.keys(ENTRANTS).map(startEntrant));
  try {
    const idle = async (server, path) => {
      await server.open(path, 100).then((warming) => warming.map((ws) => ws.close()));
      const before = await server.ask('memory');
      server[path] = await server.open(path, ROOM);
      return ((await server.ask('memory')) - before) / ROOM / 1000;
    };
    const rows = [];
    for (const [path, title] of [
      ['/echo', 'KB for an idle socket'],
      ['/room', 'KB for one that relays a channel'],
    ]) {
      const [bare, ours] = await Promise.all(servers.map((server) => idle(server, path)));
      rows.push([title, bare.toFixed(1), ours.toFixed(1), (ours / bare).toFixed(2)]);
    }
    const echoes = (server) => Promise.all(server['/echo'].slice(0, 32).map((ws) => converse([ws], 1000)));
    rows.push(['echoes a CPU second', ...(await race(servers, 32_000, echoes))]);
    const broadcast = (server) => converse(server['/room'], 40);
    rows.push(['deliveries a CPU second, to 1,000 sockets', ...(await race(servers, 40 * ROOM, broadcast))]);
    printTable('sockets', [...Object.keys(ENTRANTS), 'ratio'], rows);
  } finally {
    for (const { child } of servers) child.kill('SIGKILL');
  }
}

if (process.argv[1] === SELF) await (process.argv.length > 2 ? play(process.argv[2]) : sockets());
