import { WebSocket } from 'ws';
import { quietApp } from './hosts.js';

/** An app that keeps only its warnings and failures in `logs`. */
export function socketApp() {
  const made = quietApp();
  made.app.logger = { ...made.app.logger, info() {} };
  return made;
}

export const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': '13',
  'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
};

export async function echo(peer) {
  for await (const message of peer) peer.send(message);
}

/** Opens a socket on loopback. `heard` grows as messages come. A refusal gives its `status` and `text`. */
export function dial(port, path, { protocols, scheme = 'ws', ...options } = {}) {
  const ws = new WebSocket(`${scheme}://127.0.0.1:${port}${path}`, protocols, options);
  const peer = { ws, heard: [] };
  peer.closed = new Promise((resolve) =>
    ws.on('close', (code, reason) => resolve(Object.assign(peer, { code, reason: `${reason}` }).code)),
  );
  ws.on('message', (data, isBinary) => peer.heard.push(isBinary ? data : `${data}`));
  return new Promise((resolve, reject) => {
    ws.on('error', reject).on('open', () => resolve(peer));
    ws.on('upgrade', ({ headers }) => Object.assign(peer, { status: 101, headers }));
    ws.on('unexpected-response', async (_req, res) =>
      resolve({ status: res.statusCode, headers: res.headers, text: (await res.toArray()).join('') }),
    );
  });
}
