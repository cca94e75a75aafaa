import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startBroker } from '../support/broker.js';
import { browserPage } from '../support/browser.js';
import { until } from '../support/hosts.js';
import { startNginx } from '../support/nginx.js';
import { need, ROOT, start } from '../support/programs.js';
import { dial } from '../support/sockets.js';
import { certificate } from '../support/tls.js';

const run = (t, args, env?) =>
  start(t, process.execPath, ['dist/cli/main.js', args[0], 'examples/chat.ts', ...args.slice(1)], { env });

/** Two pages, each of which has heard that it is there. */
async function twoPages(t, url) {
  const browser = (await browserPage(t))?.context().browser();
  if (!browser) return [];
  const pages = [];
  for (const name of ['Ann', 'Bob']) {
    const page = await browser.newPage({ ignoreHTTPSErrors: true });
    await until(() => page.goto(`${url}/#${name}`).catch(() => {}));
    await page.getByText(`${name} is here`).waitFor();
    pages.push(page);
  }
  return pages;
}

async function say(from, to, text) {
  await from.getByLabel('Message').fill(text);
  await from.getByRole('button').click();
  for (const page of [from, to]) await page.getByText(`: ${text}`).waitFor();
}

const rejoined = (page, name) => page.getByText(`${name} is here`).nth(1).waitFor();

test('the chat fits one screen', () => {
  assert.ok(readFileSync(join(ROOT, 'examples/chat.ts'), 'utf8').split('\n').length <= 40);
});

test('the chat works under dewberry dev', async (t) => {
  const peer = await dial((await run(t, ['dev'])).port, '/chat/Ann');
  peer.ws.send('hello');
  await until(() => peer.heard.includes('Ann: hello'));
});

test('two pages talk with two workers, and again once those have been replaced', async (t) => {
  const server = await run(t, ['serve', '--workers', '2']);
  const [ann, bob] = await twoPages(t, server.url);
  if (!ann) return;
  await say(ann, bob, '<b>hello</b>');
  await say(bob, ann, 'héllo');

  // Workers take connections in turn, so these are on both.
  const peers = [];
  for (const name of 'abcd') peers.push(await dial(server.port, `/chat/${name}`));
  await until(() => peers.every(({ heard }) => heard.includes('d is here')));
  server.child.kill('SIGHUP');
  assert.deepEqual(await Promise.all(peers.map(({ closed }) => closed)), [1001, 1001, 1001, 1001]);
  await until(() => server.output.includes('Reloaded'));
  await Promise.all([rejoined(ann, 'Ann'), rejoined(bob, 'Bob')]);
  await bob.locator('button:enabled').waitFor();
  await say(ann, bob, 'still there?');
});

test('two pages talk through two instances behind nginx and RabbitMQ', async (t) => {
  const nginx = need(t, ['nginx'], 'nginx-light');
  const tls = nginx && (await certificate(t));
  const broker = tls && (await startBroker(t));
  if (!broker) return;
  const args = ['serve', '--trust-proxy', 'loopback', '--access-log', '-'];
  const instances = await Promise.all([1, 2].map(() => run(t, args, broker.env)));
  const { port } = await startNginx(t, nginx, tls, instances);
  const [ann, bob] = await twoPages(t, `https://127.0.0.1:${port}`);
  if (!ann) return;
  // nginx takes the instances in turn, for pages and sockets alike. Bob connects again until he is on the other.
  const instanceOf = (name) => instances.findIndex(({ output }) => output.includes(`/chat/${name} HTTP/1.1" 101`));
  await until(() => instanceOf('Ann') >= 0);
  const other = instances[1 - instanceOf('Ann')];
  for (let turn = 0; ; turn++) {
    await bob.goto('about:blank');
    await bob.goto(`https://127.0.0.1:${port}/#Bob${turn}`);
    await bob.getByText(`Bob${turn} is here`).waitFor();
    await until(() => instanceOf(`Bob${turn}`) >= 0);
    if (instances[instanceOf(`Bob${turn}`)] === other) break;
    assert.ok(turn < 10, 'nginx sends every socket to one instance');
    await bob.evaluate(() => fetch('/').then(() => {}));
  }
  await say(ann, bob, 'hello');
  await say(bob, ann, 'hello again');
});
