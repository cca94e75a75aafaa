import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { test } from 'node:test';
import { AGAIN, backoff, every, TimeoutError, withTimeout } from 'dewberry/tasks';

const never = () => new Promise(() => {});
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const outcome = (promise) => promise.catch((failure) => failure);

/** Mocks the clock, and gives a function that moves it in steps, letting promises settle between them. */
function clock(t) {
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'], now: 0 });
  return async (ms, step = 10) => {
    await new Promise(setImmediate);
    for (let passed = 0; passed < ms; passed += step) {
      t.mock.timers.tick(step);
      await new Promise(setImmediate);
    }
  };
}

/** An attempt that plays a script: an Error is thrown, and anything else returned. */
function scripted(...script) {
  const times = [];
  const attempt = () => {
    times.push(Date.now());
    const step = script[times.length - 1] ?? new Error(`failure ${times.length}`);
    if (step instanceof Error) throw step;
    return step;
  };
  return { attempt, times };
}

test('withTimeout gives the value or the failure of work that ends in time', async (t) => {
  const pass = clock(t);
  const { signal } = new AbortController();
  let given;
  const pending = withTimeout(100, (own) => sleep(90).then(() => (given = own)), { signal });
  await pass(200);
  assert.deepEqual([await pending, given.aborted, getEventListeners(signal, 'abort')], [given, false, []]);
  await assert.rejects(
    withTimeout(100, () => JSON.parse('{'), { fallback: 1 }),
    SyntaxError,
  );
  await assert.rejects(withTimeout(Number.NaN, never), /number of milliseconds/);
});

test('withTimeout aborts late work, and throws or gives the fallback', async (t) => {
  const pass = clock(t);
  const signals = [];
  const work = (signal) => signals.push(signal) && never();
  const results = Promise.all([outcome(withTimeout(100, work)), withTimeout(100, work, { fallback: undefined })]);
  await pass(100);
  const [failure, fallback] = await results;
  assert.ok(failure instanceof TimeoutError);
  assert.deepEqual(
    [failure.ms, signals[0].reason === failure, fallback, signals[1].aborted],
    [100, true, undefined, true],
  );
});

test('a fallback stands in for its own timeout only', async (t) => {
  const pass = clock(t);
  const innerFirst = outcome(withTimeout(200, () => withTimeout(100, never), { fallback: 'outer' }));
  let inner;
  const outerFirst = withTimeout(100, (signal) => (inner = withTimeout(200, never, { signal, fallback: 'inner' })), {
    fallback: 'outer',
  });
  await pass(300);
  assert.deepEqual([(await innerFirst).ms, await outerFirst, (await outcome(inner)).ms], [100, 'outer', 100]);
});

test('a timeout of more than 25 days does not fire early', async (t) => {
  const pass = clock(t);
  let result = 'waiting';
  withTimeout(2 ** 32, never, { fallback: 'over' }).then((value) => (result = value));
  await pass(2 ** 32 - 2 ** 28, 2 ** 28);
  assert.equal(result, 'waiting');
  await pass(2 ** 30, 2 ** 28);
  assert.equal(result, 'over');
});

test('every keeps its pace, never overlaps, survives a failure and stops after the run in progress', async (t) => {
  const pass = clock(t);
  const [starts, failures, stopper] = [[], [], new AbortController()];
  const tick = async () => {
    await sleep([30, 250, 10, 10, 80][starts.push(Date.now()) - 1]);
    if (starts.length === 3) throw new Error('third');
  };
  const stopped = every(100, tick, {
    signal: stopper.signal,
    initialDelay: 20,
    onError: (failure) => failures.push(failure.message),
  }).then(Date.now);
  await pass(600);
  stopper.abort();
  await pass(400);
  assert.deepEqual([starts, failures, await stopped], [[20, 120, 370, 470, 570], ['third'], 650]);
});

test('backoff doubles up to its cap, starts afresh on success, and ends with a value', async (t) => {
  const pass = clock(t);
  const no = new Error('no');
  const { attempt, times } = scripted(no, no, no, no, AGAIN, no, no, 'done');
  const pending = backoff(attempt, { initialDelay: 50, interval: 100, maxInterval: 300, jitter: 0, timeout: 1000 });
  await pass(2000);
  assert.deepEqual([await pending, times], ['done', [50, 150, 350, 650, 950, 1050, 1150, 1350]]);
});

test('jitter takes a random share off each wait', async (t) => {
  const pass = clock(t);
  t.mock.method(Math, 'random', () => 0.8);
  const { attempt, times } = scripted();
  const pending = outcome(backoff(attempt, { interval: 100, jitter: 0.5, retries: 2 }));
  await pass(500);
  assert.deepEqual([times, (await pending).message], [[0, 60, 180], 'failure 3']);
});

test('backoff gives up before a wait that would pass its timeout', async (t) => {
  const pass = clock(t);
  const pending = backoff(scripted().attempt, { interval: 100, jitter: 0, timeout: 650 }).catch((failure) => [
    failure.name,
    failure.cause.message,
    Date.now(),
  ]);
  const hanging = outcome(backoff(never, { timeout: 650 }));
  await pass(1000);
  assert.deepEqual([await pending, (await hanging).name], [['TimeoutError', 'failure 3', 300], 'TimeoutError']);
});

test('retryIf can lengthen a wait or end the attempts, and so can a signal', async (t) => {
  const pass = clock(t);
  const [first, second, stopper] = [scripted(), scripted(), new AbortController()];
  const refused = outcome(backoff(first.attempt, { retryIf: ({ message }) => message === 'failure 1' && 500 }));
  const aborted = outcome(backoff(second.attempt, { jitter: 0, signal: stopper.signal }));
  await pass(150);
  stopper.abort('enough');
  await pass(1000);
  assert.deepEqual(
    [first.times, (await refused).message, second.times, await aborted],
    [[0, 500], 'failure 2', [0, 100], 'enough'],
  );
});
