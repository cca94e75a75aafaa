import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { createApp } from '../../dist/app/index.js';
import { client, listen, sending, statusOf } from '../support/hosts.js';
import { median, printTable } from './harness.js';

const FORM = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data; boundary=b';
const part = (name, more = '') => `--b\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n`;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join('');
const nested = (depth) => `${'['.repeat(depth)}${']'.repeat(depth)},`;

/** Each makes a request of this many tenths of its limit. */
const CASES = {
  'path, of escapes': (size) => [`/${'%41a'.repeat(200 * size)}`],
  'body, of JSON objects': (size) => ['/', sending('application/json', `[${'{"a":1},'.repeat(13_000 * size)}0]`)],
  'body, gzipped': (size) => [
    '/',
    sending('application/json', gzipSync(`[${'{"a":1},'.repeat(13_000 * size)}0]`), { 'content-encoding': 'gzip' }),
  ],
  'body, of one escaped field': (size) => ['/', sending(FORM, `a=${'%C3%A9'.repeat(17_000 * size)}%`)],
  'fields, each with its own name': (size) => [
    '/',
    sending(
      FORM,
      times(1000 * size, (index) => `a[f${index}]=1&`),
    ),
  ],
  'fields, all with one name': (size) => ['/', sending(FORM, 'a=1&'.repeat(1000 * size))],
  'fields, multipart': (size) => [
    '/',
    sending(MULTIPART, `${times(1000 * size, (index) => `${part(index)}1\r\n`)}--b--`),
  ],
  'depth, in 4,000 field names': (size) => [
    '/',
    sending(
      FORM,
      times(4000, (index) => `f${index}${'[a]'.repeat(6 * size)}=&`),
    ),
  ],
  'depth, in 8,000 JSON arrays': (size) => ['/', sending('application/json', `[${nested(6 * size).repeat(8000)}0]`)],
  upload: (size) => [
    '/',
    sending(MULTIPART, Buffer.from(`${part('f', '; filename="f"')}${'x'.repeat(6_600_000 * size)}\r\n--b--`)),
  ],
  'upload, of near misses of the boundary': (size) => [
    '/',
    sending(MULTIPART, Buffer.from(`${part('f', '; filename="f"')}${'\r\n--c'.repeat(1_300_000 * size)}\r\n--b--`)),
  ],
};

export async function scaling() {
  const app = createApp();
  let spent;
  app.use(async (req, next) => {
    await next();
    spent = performance.now() - req.exchange.started;
  });
  app.route('*', '', () => '');
  const endings = [];
  const ask = client(await listen({ after: (ending) => endings.push(ending) }, app));
  const rows = [];
  for (const [title, make] of Object.entries(CASES)) {
    const requests = [make(1), make(10)];
    const samples = [[], []];
    for (let round = 0; round < 9; round++) {
      for (const [index, request] of requests.entries()) {
        assert.equal(await statusOf(ask(...request)), 200, title);
        samples[index].push(spent);
      }
    }
    const [small, large] = samples.map(median);
    rows.push([title, small.toPrecision(3), large.toPrecision(3), (large / small).toFixed(1)]);
  }
  for (const ending of endings) ending();
  printTable('limit', ['a tenth of it, ms', 'nearly all of it, ms', 'ratio'], rows);
}
