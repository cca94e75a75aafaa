import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'dewberry';
import { channel, provide, remote } from 'dewberry/bus';
import { gate } from '../support/hosts.js';

delete process.env.DEWBERRY_BROKER;

test('a name that a broker could not carry is refused in one process too', async () => {
  for (const name of ['', 7, undefined, 'é'.repeat(101), '\ud800'])
    assert.throws(() => channel(name), /A channel's name is text of 1 to 200 bytes; got /);
  assert.throws(() => remote('/v1'), /A topic's name is text of 1 to 100 bytes; got ''/);
  assert.throws(() => remote('math', { server: '' }), /A server's name/);
  await assert.rejects(provide('math/v1', createApp()), /A topic has no slash.*prefix of services\(\)/);
});

test('other mistakes are named, with the cure', async () => {
  assert.throws(() => remote('http://math/v1'), /For a URL, use service\(\)/);
  assert.throws(() => channel('a').subscribe({ signal: new AbortController() }), /with an AbortSignal/);
  await assert.rejects(provide('math', { sum() {} }), /and then a Dewberry app/);
  await assert.rejects(provide('math', createApp(), { grace: -1 }), /grace is a number of milliseconds/);
  await assert.rejects(channel('a').publish(undefined), /channel "a" must be JSON; got undefined/);
  await assert.rejects(channel('a').publish(1n), /BigInt/);
});

test('a topic need not be fit for a host name', async (t) => {
  const app = createApp();
  app.post('^a b/ping$', () => 'pong');
  for (const topic of ['Math_1', '7', 'xn--a', '数学', 'a:b@c?#']) {
    t.after((await provide(topic, app)).close);
    assert.equal(await remote(`${topic}/a b`).ping(), 'pong');
  }
});

test('a signal given bare, as events() gives it, ends the subscription', async () => {
  assert.equal((await channel('a').subscribe(AbortSignal.abort()).next()).done, true);
});

test('a subscriber fails past 32 MiB, however few the values', async () => {
  const { subscribe, publish } = channel('heavy');
  const subscription = subscribe();
  for (let count = 0; count < 5; count++) await publish('x'.repeat(7 * 2 ** 20));
  await assert.rejects(subscription.next(), { code: 'ENOBUFS', message: /more than 32 MiB behind/ });
});

test('a loop that awaits publish does not outrun a subscriber that only awaits promises', async () => {
  const { subscribe, publish } = channel('loop');
  const reading = (async () => {
    for await (const value of subscribe()) {
      for (let turn = 0; turn < 50; turn++) await turn;
      if (value === 19_999) return 'all';
    }
  })();
  for (let value = 0; value < 20_000; value++) await publish(value);
  assert.equal(await reading, 'all');
});

test('an answer with no end is stopped at the limit', async (t) => {
  const app = createApp({ logger: { ...console, error() {} } });
  let stopped = false;
  app.post('^flood$', async function* () {
    try {
      for (;;) yield 'x'.repeat(2 ** 16);
    } finally {
      stopped = true;
    }
  });
  t.after((await provide('flood', app)).close);
  await assert.rejects(remote('flood').flood(), { name: 'NetworkError', code: 'EMSGSIZE' });
  assert.ok(stopped);
});

test('a slow streamed answer is stopped when its caller gives up', async (t) => {
  const app = createApp();
  const [aborter, stopped] = [new AbortController(), gate()];
  app.post('^drip$', async function* () {
    try {
      for (let drops = 0; ; drops++) {
        if (drops === 3) aborter.abort();
        yield await new Promise((resolve) => setTimeout(resolve, 5, 'x'));
      }
    } finally {
      stopped.open();
    }
  });
  t.after((await provide('drip', app)).close);
  await assert.rejects(remote('drip').drip(undefined, { signal: aborter.signal }), { name: 'AbortError' });
  await stopped.opened;
});
