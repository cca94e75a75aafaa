// The baseline does no routing at all: it knows which request is coming.
import http from 'node:http';
import querystring from 'node:querystring';
import { listByHand, noteSchema, sealedByHand, userByHand } from './site.js';
import { announce, HTML, MISSING, PAGE, workload } from './subject.js';

function send(res, status, type, body, ...headers) {
  res.writeHead(status, ['content-type', type, 'content-length', Buffer.byteLength(body), ...headers]);
  res.end(body);
}

function read(req, use) {
  const chunks = [];
  req.on('data', (chunk) => chunks.push(chunk));
  req.on('end', () => use((chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)).toString()));
}

const item = (req, res) => send(res, 200, HTML, `Item ${req.url.slice(req.url.lastIndexOf('/') + 1)}`);
const redirect = (_req, res) => res.writeHead(303, ['location', '/new', 'content-length', 0]).end();

const Note = workload === 'validated' && (await noteSchema());
const sirv = workload === 'file' && (await import('./peers/sirv.js')).default;

const listeners = {
  page: (_req, res) => send(res, 200, HTML, PAGE),
  last: item,
  prefix: item,
  missing: (_req, res) => send(res, 404, HTML, MISSING),
  json: (req, res) =>
    read(req, (text) => send(res, 200, 'application/json; charset=utf-8', JSON.stringify(JSON.parse(text)))),
  form: (req, res) => read(req, (text) => send(res, 200, HTML, `Thanks, ${querystring.parse(text).name}`)),
  redirect,
  thrown: redirect,
  middleware: async (_req, res) => send(res, 200, HTML, `Hello, ${await 'ann'}`, 'x-served-by', 'bench'),
  session: (req, res) =>
    req.url === '/login'
      ? send(res, 200, HTML, 'in', 'set-cookie', `s=${sealedByHand()}`)
      : send(res, 200, HTML, userByHand(req.headers.cookie.slice(2))),
  file: sirv,
  rows: (_req, res) => send(res, 200, HTML, listByHand()),
  validated: (req, res) =>
    read(req, (text) =>
      send(res, 200, 'application/json; charset=utf-8', JSON.stringify({ name: Note.parse(JSON.parse(text)).name })),
    ),
};

const server = http.createServer(listeners[workload]).listen(0, '127.0.0.1', () => announce(server.address().port));
