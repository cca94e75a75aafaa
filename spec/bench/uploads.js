import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { client, sending, textOf } from '../support/hosts.js';
import { median, printTable, ROUNDS, SERVERS, startServer } from './harness.js';

const SIZE = 50_000_000;

function upload(port, size) {
  const parts = [
    '--b\r\nContent-Disposition: form-data; name="file"; filename="large.bin"\r\n\r\n',
    Buffer.alloc(size, 'dewberry'),
    '\r\n--b--\r\n',
  ];
  return textOf(
    client(port)(
      '/upload',
      sending('multipart/form-data; boundary=b', ReadableStream.from(parts.map((part) => Buffer.from(part)))),
    ),
  );
}

export async function uploads() {
  const added = [];
  for (let round = 0; round < ROUNDS; round++) {
    const server = await startServer(SERVERS.Dewberry, 'page');
    const { rss } = await server.usage();
    const answers = await Promise.all(Array.from({ length: 10 }, () => upload(server.port, SIZE)));
    assert.deepEqual(answers, Array(10).fill(`${SIZE}`));
    const peak = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.pid}/status`, 'utf8'))[1] * 1024;
    added.push((peak - rss) / 1e6);
    await new Promise((resolve) => setTimeout(resolve, 1000)); // Time to remove the files.
    await server.stop();
  }
  printTable(
    'peak resident memory added, MB',
    ['median', 'most'],
    [['ten uploads of 50 MB at once', median(added).toFixed(0), Math.max(...added).toFixed(0)]],
  );
}
