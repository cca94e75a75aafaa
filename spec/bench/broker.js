// Calls through RabbitMQ, beside the same exchange written on bare amqplib. Run alone: node --import tsx spec/bench/broker.js
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { median, printTable, ROUNDS } from './harness.js';

const SELF = fileURLToPath(import.meta.url);
const LOADS = [
  { atOnce: 32, calls: 10_000 },
  { atOnce: 1, calls: 2000 },
];

/** Each gives a provider of sums, and a way to call it. */
const ENTRANTS = {
  // The least that a call needs: a queue with acknowledgements, a queue for replies, and JSON.
  async 'bare amqplib'(url) {
    const amqp = await import('amqplib');
    const credentials = amqp.credentials.plain('ann', decodeURIComponent(new URL(url).password));
    const channel = await (await amqp.connect(url, { noDelay: true, credentials })).createChannel();
    const send = (key, value, options) =>
      channel.publish('dewberry.bare', key, Buffer.from(JSON.stringify(value)), options);
    const consume = async (queue, noAck, hear) => {
      await channel.assertExchange('dewberry.bare', 'direct');
      await channel.assertQueue(queue, { exclusive: true });
      await channel.bindQueue(queue, 'dewberry.bare', queue);
      await channel.consume(queue, (message) => hear(JSON.parse(message.content), message), { noAck });
    };
    return {
      provide: () =>
        consume('dewberry.sums', false, ({ a, b }, message) => {
          send(message.properties.replyTo, a + b, { correlationId: message.properties.correlationId });
          channel.ack(message);
        }),
      async caller() {
        const waiting = new Map();
        let last = 0;
        await consume('dewberry.replies', true, (total, { properties: { correlationId } }) => {
          waiting.get(correlationId)(total);
          waiting.delete(correlationId);
        });
        return (data) =>
          new Promise((resolve) => {
            const correlationId = `${++last}`;
            waiting.set(correlationId, resolve);
            send('dewberry.sums', data, { correlationId, replyTo: 'dewberry.replies' });
          });
      },
    };
  },
  async Dewberry(url) {
    const [{ app }, { services }, bus] = await Promise.all(
      ['dewberry', 'dewberry/api', 'dewberry/bus'].map((name) => import(name)),
    );
    await bus.useBroker(url);
    services({ sum: ({ a, b }) => a + b });
    return { provide: () => bus.provide('math', app), caller: () => bus.remote('math').sum };
  },
};

/** Answers each message with the CPU seconds used so far. A caller first makes the calls that it asks for. */
async function play(name, role, url) {
  const sum = await (await ENTRANTS[name](url))[role]();
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ atOnce = 0, calls }) => {
    const loop = async () => {
      while (calls > 0) {
        const a = calls--;
        assert.equal(await sum({ a, b: 1 }), a + 1);
      }
    };
    await Promise.all(Array.from({ length: atOnce }, loop));
    const { user, system } = process.cpuUsage();
    process.send((user + system) / 1e6);
  });
  process.send('ready');
}

async function startSide(children, ...args) {
  const child = fork(SELF, args, { execArgv: [] }); // Without tsx, `dewberry` is the package as built.
  children.push(child);
  const died = once(child, 'exit').then(() => Promise.reject(new Error(`${args[0]}: ${args[1]} exited`)));
  const reply = async () => (await Promise.race([once(child, 'message'), died]))[0];
  await reply();
  return (message = {}) => child.send(message) && reply();
}

async function measure([provider, caller], load) {
  const before = [await provider(), await caller()];
  const began = performance.now();
  const calling = (await caller(load)) - before[1];
  const seconds = (performance.now() - began) / 1000;
  const providing = (await provider()) - before[0];
  return [(calling * 1e6) / load.calls, (providing * 1e6) / load.calls, load.calls / seconds];
}

export async function broker() {
  const { runBroker } = await import('../support/broker.js');
  const rabbit = await runBroker();
  const children = [];
  try {
    const pairs = [];
    for (const name of Object.keys(ENTRANTS)) {
      const pair = [];
      for (const role of ['provide', 'caller']) pair.push(await startSide(children, name, role, rabbit.url));
      await measure(pair, LOADS[0]);
      pairs.push([name, pair]);
    }
    const rows = [];
    for (const load of LOADS) {
      const rounds = pairs.map(() => []);
      for (let round = 0; round < ROUNDS; round++)
        for (const [index, [, pair]] of pairs.entries()) rounds[index].push(await measure(pair, load));
      for (const [index, [name]] of pairs.entries()) {
        const figures = [0, 1, 2].map((column) => median(rounds[index].map((round) => round[column])).toFixed(0));
        rows.push([`${name}, ${load.atOnce} at once`, ...figures]);
      }
    }
    printTable('calls through RabbitMQ', ["caller's CPU, µs", "provider's CPU, µs", 'calls a second'], rows);
  } finally {
    for (const child of children) child.kill('SIGKILL');
    await rabbit.remove();
  }
}

if (process.argv[1] === SELF) await (process.argv.length > 2 ? play(...process.argv.slice(2)) : broker());
