import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startBroker } from '../support/broker.js';
import { listen, until } from '../support/hosts.js';
import { call, provideWaiting, read, startParties } from './parties.js';

test('in one process', async (t) => {
  const [only] = (await startParties(t)).parties;
  await suite(t, only, only);
});

test("across serve's workers", async (t) => {
  const [a, b, ...spare] = (await startParties(t, { workers: 4 })).parties;
  await suite(t, a, b);
  await crashes(t, a, b, spare);
});

test('through RabbitMQ', async (t) => {
  const broker = await startBroker(t);
  if (!broker) return;
  const started = await Promise.all([1, 2, 3, 4].map(() => startParties(t, { env: broker.env })));
  const [a, b, ...spare] = started.map(({ parties }) => parties[0]);
  await suite(t, a, b);
  await crashes(t, a, b, spare);
  assert.match(a.program.output + b.program.output, /^party \d+\.\nparty \d+\.\n$/);
});

async function suite(t, a, b) {
  await channels(t, a, b);
  await calls(t, a, b);
  await endings(t, a, b);
}

async function channels(t, a, b) {
  const subscribe = ({ channel, own, settle }, name, key) => {
    own[key] = channel(name).subscribe();
    return settle();
  };
  const next = ({ own, take }, key, count) => take(own[key], count);

  await t.test('every subscriber gets every value, in order for each publisher', async () => {
    await Promise.all([a(subscribe, 'order', 'first'), b(subscribe, 'order', 'second')]);
    const burst = ({ channel }, from) =>
      Promise.all(Array.from({ length: 500 }, (_, n) => channel('order').publish({ from, n })));
    await Promise.all([a(burst, 'a'), b(burst, 'b')]);
    for (const values of [await a(next, 'first', 1000), await b(next, 'second', 1000)]) {
      for (const name of ['a', 'b'])
        assert.deepEqual(
          values.filter(({ from }) => from === name).map(({ n }) => n),
          [...Array(500).keys()],
        );
    }
  });

  await t.test('a subscription begins when it is made, and has nothing from before or from other names', async () => {
    const values = await a(async ({ channel, take }) => {
      const room = channel('room.# é*');
      await room.publish('before');
      const subscription = room.subscribe();
      void room.publish('at once');
      await channel('room.other').publish('elsewhere');
      await room.publish('last');
      return take(subscription, 2);
    });
    assert.deepEqual(values, ['at once', 'last']);
  });

  await t.test('values travel as JSON, and each subscriber has its own copy', async () => {
    await b(subscribe, 'json', 'first');
    await b(subscribe, 'json', 'second');
    await a(async ({ channel }) => {
      for (const value of [{ at: new Date(0) }, null, 0, '', '\ud800\n😀']) await channel('json').publish(value);
    });
    await b(async ({ own }) => delete (await own.first.next()).value.at);
    assert.deepEqual(await b(next, 'second', 5), [{ at: '1970-01-01T00:00:00.000Z' }, null, 0, '', '\ud800\n😀']);
  });

  await t.test('a value of 8 MiB arrives, and a larger one is refused', async () => {
    await b(subscribe, 'large', 'first');
    const send = ({ channel, failure }, more) => failure(channel('large').publish('é'.repeat(2 ** 22 - 1) + more));
    assert.equal((await a(send, 'x')).code, 'EMSGSIZE');
    assert.deepEqual(await a(send, ''), {});
    assert.equal(await b(async ({ own }) => (await own.first.next()).value.length), 2 ** 22 - 1);
  });

  await t.test('return() and a signal each end a pending read, and leave other subscribers alone', async () => {
    const results = await a(async ({ channel }) => {
      const { subscribe, publish } = channel('ending');
      const aborter = new AbortController();
      const all = [subscribe(), subscribe({ signal: aborter.signal }), subscribe({ signal: AbortSignal.abort() })];
      const staying = subscribe();
      const reads = all.map((subscription) => subscription.next());
      await all[0].return();
      aborter.abort();
      const ended = await Promise.all(reads);
      await publish('still');
      return [...ended, await all[0].next(), await staying.next()];
    });
    assert.deepEqual(results, [...Array(4).fill({ done: true }), { done: false, value: 'still' }]);
  });

  await t.test('a subscriber may be 10,000 values behind, fails past that, and holds up no other', async () => {
    for (const key of ['first', 'second', 'keen']) await b(subscribe, 'slow', key);
    const send = async ({ channel }, count) => {
      for (let sent = 0; sent < count; sent += 1000)
        await Promise.all(Array.from({ length: Math.min(count, 1000) }, () => channel('slow').publish(1)));
    };
    await Promise.all([b(next, 'keen', 10_000), a(send, 10_000)]);
    assert.deepEqual(await b(next, 'first', 1), [1]);
    await Promise.all([b(next, 'keen', 1), a(send, 1)]);
    assert.equal((await b(next, 'first', 10_000)).filter((value) => value === 1).length, 10_000);
    const { name, code, message } = await b(({ own, failure }) => failure(own.second.next()));
    assert.deepEqual([name, code], ['BusError', 'ENOBUFS']);
    assert.match(message, /subscriber of "slow" fell more than 10000 values behind/);
    assert.deepEqual(await b(({ own }) => own.second.next()), { done: true });
  });

  await t.test('a channel feeds events()', async () => {
    await b(async ({ createApp, events, channel, own, settle }) => {
      const app = createApp();
      app.get('^live$', () => events(channel('live').subscribe()));
      own.stream = (await app.request('/live')).body.pipeThrough(new TextDecoderStream()).values();
      await settle();
    });
    await a(({ channel }) => channel('live').publish({ score: 1 }));
    assert.deepEqual(await b(next, 'stream', 2), [':\n\n', 'data: {"score":1}\n\n']);
    await b(({ own }) => own.stream.return());
  });
}

async function calls(t, a, b) {
  await b(async ({ offer, own, clean, z, services, NotFound, Forbidden, Redirect, currentRequest }) => {
    await offer('math', {
      sum: clean(z.object({ a: z.number(), b: z.number() }))(({ a, b }) => a + b),
      echo: (data) => data,
      seen: (_, req) => ({ id: req.id, ip: req.ip, key: req.headers.get('x-key'), current: currentRequest()?.id }),
      missing: () => new NotFound('No such sum'),
      crash: () => Promise.reject(new Error('a private matter')),
      secret: () => 42,
      moved: () => new Redirect('/v2/sum', 307),
      abroad: (url) => new Redirect(url, 307),
      huge: () => 'x'.repeat(2 ** 23),
    });
    services({ sum: () => 'the second version' }, { app: own.app, prefix: 'v2' });
    own.app.before('^v1/secret$', (req) => {
      if (req.headers.get('x-key') !== 'open') throw new Forbidden();
    });
  });

  await t.test('a call gives its result, by topic and prefix', async () => {
    const results = await a(({ remote }) =>
      Promise.all([remote('math/v1').sum({ a: 1, b: 2 }), remote('math/v2/').sum(), remote('math/v1').echo('é\n😀')]),
    );
    assert.deepEqual(results, [3, 'the second version', 'é\n😀']);
  });

  await t.test('each of many calls at once gets its own answer', async () => {
    const numbers = [...Array(1000).keys()];
    assert.deepEqual(
      await a(({ remote }, all) => Promise.all(all.map((n) => remote('math/v1').echo(n))), numbers),
      numbers,
    );
  });

  await t.test('validation, hooks, errors and limits work as over HTTP', async () => {
    const invalid = await a(({ remote, failure }) => failure(remote('math/v1').sum({ a: 'one', b: 2 })));
    assert.deepEqual([invalid.name, invalid.status], ['ResponseError', 400]);
    assert.equal((await a(call, 'math', 'missing')).body.detail, 'No such sum');
    assert.equal((await a(call, 'math', 'unknown')).status, 404);
    assert.equal((await a(call, 'math', 'secret')).status, 403);
    assert.deepEqual(await a(call, 'math', 'secret', { headers: { 'x-key': 'open' } }), { value: 42 });
    assert.equal((await a(({ remote, failure }) => failure(remote('math/v1').echo('x'.repeat(4e6))))).status, 413);
  });

  await t.test("a crash is a 500 that tells nothing, and is logged by the provider with the caller's id", async () => {
    const crashed = await a(call, 'math', 'crash', { requestId: 'id-7' });
    assert.equal(crashed.status, 500);
    assert.doesNotMatch(JSON.stringify(crashed), /private/);
    assert.match((await b(read, 'logs')).at(-1), /\[id-7\] POST \/v1\/crash.*a private matter/s);
  });

  await t.test("the current request's id goes along, and its context and address do not", async () => {
    const seen = await a(async ({ createApp, requestContext, remote }) => {
      const app = createApp();
      app.use(requestContext());
      app.get('^$', () => remote('math/v1').seen());
      return (await app.request('/', { headers: { 'x-request-id': 'outer' } })).json();
    });
    assert.deepEqual(seen, { id: 'outer', ip: '', key: null });
  });

  await t.test('a redirect is followed within the topic, and never off the bus', async (t) => {
    assert.deepEqual(await a(call, 'math', 'moved'), { value: 'the second version' });
    const url = `http://127.0.0.1:${await listen(t, (_, res) => res.end('reached'))}/`;
    assert.match(
      (await a(({ remote, failure }, url) => failure(remote('math/v1').abroad(url)), url)).message,
      /redirected to another host/,
    );
  });

  await t.test('a call or an answer past 8 MiB fails, and says which', async () => {
    assert.match((await a(call, 'math', 'huge')).message, /the answer is larger than the 8 MiB/);
    assert.match((await b(read, 'logs')).at(-1), /the answer to POST \/v1\/huge is larger/);
    const refused = await a(({ remote, failure }) => failure(remote('math/v1').echo('x'.repeat(2 ** 23))));
    assert.match(refused.message, /the call is larger than the 8 MiB/);
  });

  await t.test("providers share a topic's calls, and server picks one", async () => {
    const provide = ({ offer }, server) => offer('shared', { who: () => server }, { server });
    await Promise.all([a(provide, 'a'), b(provide, 'b')]);
    const ask = async ({ remote }, options) => {
      const names = new Set();
      for (let turn = 0; turn < 10; turn++) names.add(await remote('shared/v1', options).who());
      return [...names].sort();
    };
    assert.deepEqual([await a(ask, {}), await a(ask, { server: 'b' })], [['a', 'b'], ['b']]);
    assert.match(
      (await a(call, 'shared', 'who', { server: 'c' })).message,
      /no provider of "shared" with the server "c"/,
    );
  });

  await t.test('a call with no provider fails without waiting for its timeout, and may be retried', async () => {
    const { name, code, timedOut, message } = await a(call, 'late', 'ping', { timeout: 1e9 });
    assert.deepEqual([name, code, timedOut], ['NetworkError', 'ECONNREFUSED', false]);
    assert.match(message, /there is no provider of "late"/);
    const retried = a(call, 'late', 'ping', { retries: 1000, interval: 20, maxInterval: 20 });
    await a(call, 'late', 'ping');
    await b(provideWaiting, 'late');
    assert.deepEqual(await retried, { value: 'pong' });
  });
}

async function endings(t, a, b) {
  await t.test("a timeout fails the call, and aborts the provider's req.signal", async () => {
    await b(provideWaiting, 'timeout');
    assert.equal((await a(call, 'timeout', 'wait', { timeout: 1500 })).timedOut, true);
    await until(async () => (await b(read, 'aborted')) === 1);
    await b(({ own }) => own.open());
    assert.deepEqual(await a(call, 'timeout', 'ping'), { value: 'pong' });
  });

  await t.test('close() takes no more calls, and finishes those in flight', async () => {
    await b(provideWaiting, 'closing', { grace: 1e9 });
    const inFlight = a(call, 'closing', 'wait');
    await until(() => b(read, 'began'));
    const closed = b(({ own }) => own.provider.close().then(() => (own.closed = true)));
    await until(async () => (await a(call, 'closing', 'ping')).code === 'ECONNREFUSED');
    // Long enough for a caller to ask twice whether its provider is still there.
    await new Promise((resolve) => setTimeout(resolve, 600));
    assert.equal(await b(read, 'closed'), undefined);
    await b(({ own }) => own.open());
    assert.deepEqual([await inFlight, await closed], [{ value: 'finished' }, true]);
    await b(({ own }) => own.provider.close());
  });

  await t.test('no call is lost when one of two providers closes under load', async () => {
    await a(({ offer }) => offer('rolling', { ping: () => 'pong' }));
    const load = a(async ({ remote, own }) => {
      own.stop = false;
      own.count = 0;
      const client = async () => {
        while (!own.stop)
          await remote('rolling/v1')
            .ping()
            .then(() => own.count++);
      };
      await Promise.all(Array.from({ length: 8 }, client));
    });
    await until(() => a(read, 'count'));
    await b(async ({ offer }) => {
      for (let turn = 0; turn < 10; turn++) {
        let served;
        const used = new Promise((resolve) => (served = resolve));
        const provider = await offer('rolling', { ping: () => served() });
        await used;
        await provider.close();
      }
    });
    await a(({ own }) => (own.stop = true));
    await assert.doesNotReject(load);
  });

  await t.test('as the last provider closes, each call is either answered or refused unsent', async () => {
    const load = a(async ({ remote, own, failure }) => {
      own.stop = false;
      const outcomes = new Set();
      const client = async () => {
        while (!own.stop) outcomes.add((await failure(remote('last/v1').ping())).code ?? 'answered');
      };
      await Promise.all(Array.from({ length: 8 }, client));
      return [...outcomes].sort();
    });
    await b(async ({ offer }) => {
      for (let turn = 0; turn < 30; turn++) {
        let served;
        const used = new Promise((resolve) => (served = resolve));
        const provider = await offer('last', { ping: () => served() });
        await used;
        await provider.close();
      }
    });
    await a(({ own }) => (own.stop = true));
    assert.deepEqual(await load, ['ECONNREFUSED', 'answered']);
  });

  await t.test('close() cuts what outlasts its grace, and both sides are told', async () => {
    await b(provideWaiting, 'stuck', { grace: 50 });
    const inFlight = a(call, 'stuck', 'wait');
    await until(() => b(read, 'began'));
    await b(({ own }) => own.provider.close());
    assert.deepEqual([(await inFlight).code, await b(read, 'aborted')], ['ECONNRESET', 1]);
    assert.match((await b(read, 'logs')).at(-1), /"stuck", 1 call\(s\) were cut after the grace of 50 ms/);
  });
}

async function crashes(t, a, b, spare) {
  const killDuringCall = async (victim, topic, meanwhile) => {
    await victim(provideWaiting, topic);
    const inFlight = a(call, topic, 'wait', { timeout: 1e9, retries: 3 });
    await until(() => victim(read, 'began'));
    await meanwhile?.();
    process.kill(victim.pid, 'SIGKILL');
    const { code, message } = await inFlight;
    assert.equal(code, 'ECONNRESET');
    assert.match(message, new RegExp(`the provider of "${topic}" ended before it answered`));
  };

  await t.test('a call whose only provider dies fails without waiting for its timeout', async () => {
    await killDuringCall(spare[0], 'alone');
    assert.equal((await a(call, 'alone', 'ping')).code, 'ECONNREFUSED');
  });

  await t.test('a call whose provider dies is not run again by another', async () => {
    await killDuringCall(spare[1], 'pair', () => b(provideWaiting, 'pair'));
    assert.deepEqual([await a(call, 'pair', 'ping'), await b(read, 'began')], [{ value: 'pong' }, 0]);
  });
}
