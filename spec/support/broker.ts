import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { write } from './programs.js';
import { freePort } from './servers.js';

/** The one on PATH is a wrapper, which becomes the user `rabbitmq` and uses the system's folders. */
const SERVER = '/usr/lib/rabbitmq/bin/rabbitmq-server';
const MISSING = `there is no ${SERVER}; install it (on Debian: apt-get install rabbitmq-server)`;
/** It needs escaping in a URL, and each half can be looked for in a log. */
export const PASSWORD = 'sesame/é@hunter2';
/** The user has only the permissions that the manual asks for. */
const DEFINITIONS = {
  vhosts: [{ name: '/' }],
  users: [{ name: 'ann', password: PASSWORD, tags: '' }],
  permissions: [{ user: 'ann', vhost: '/', configure: '^dewberry', write: '^dewberry', read: '^dewberry' }],
};

/**
 * Runs RabbitMQ on loopback until the test ends. Without it the test is skipped and this gives `undefined`, or under
 * CI=true it fails.
 * @example const broker = await startBroker(t); if (!broker) return; start(t, node, args, { env: broker.env });
 */
export async function startBroker(t, config = '') {
  if (!existsSync(SERVER) && process.env.CI !== 'true') return void t.skip(MISSING);
  const broker = await runBroker(config);
  t.after(broker.remove);
  return broker;
}

/**
 * Gives `url`, `env` and `port`; `stop(signal?)` and `start()`, which keep the port and the data; `signal(name)`, as for
 * SIGSTOP; and `remove()`, which the caller owes. `config` is more lines of rabbitmq.conf.
 */
export async function runBroker(config = '') {
  if (!existsSync(SERVER)) throw new Error(MISSING);
  const ports = new Set();
  while (ports.size < 3) ports.add(await freePort());
  const [port, distributionPort, epmdPort] = ports;
  const home = mkdtempSync(join(tmpdir(), 'dewberry-broker-'));
  write(home, {
    'rabbitmq.conf': `listeners.tcp.1 = 127.0.0.1:${port}\nload_definitions = ${join(home, 'definitions.json')}\n${config}\n`,
    'definitions.json': JSON.stringify(DEFINITIONS),
    'rabbitmq-env.conf': '',
    plugins: '[].',
  });
  const env = {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    HOME: home,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: `${epmdPort}`,
    ERL_CRASH_DUMP_SECONDS: '0',
    RABBITMQ_NODENAME: `dewberry${port}@localhost`,
    RABBITMQ_DIST_PORT: `${distributionPort}`,
    RABBITMQ_CONF_ENV_FILE: join(home, 'rabbitmq-env.conf'),
    RABBITMQ_CONFIG_FILE: join(home, 'rabbitmq.conf'),
    RABBITMQ_ADVANCED_CONFIG_FILE: join(home, 'advanced.config'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(home, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(home, 'data'),
    RABBITMQ_LOG_BASE: home,
    RABBITMQ_LOGS: '-',
    // The script then becomes Erlang, and does not stay as its parent.
    RABBITMQ_ALLOW_INPUT: 'true',
    // Idle schedulers would spin, and starve the tests on a small machine.
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      '-noinput -start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +S 1 +sbwt none +sbwtdcpu none +sbwtdio none',
  };

  const running = new Set();
  const run = (command) => {
    const child = spawn(command, { cwd: home, env, stdio: ['ignore', 'pipe', 'pipe'] });
    const program = { child, output: '', exited: once(child, 'exit').finally(() => running.delete(program)) };
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (program.output += chunk));
    running.add(program);
    return program;
  };
  const listening = async (program, at) => {
    for (const began = Date.now(); !(await accepts(at)); await new Promise((resolve) => setTimeout(resolve, 100))) {
      if (!running.has(program) || Date.now() - began > 180_000)
        throw new Error(`${program.child.spawnfile} did not start:\n${program.output}`);
    }
  };
  const killAll = () => {
    for (const { child } of running) child.kill('SIGKILL');
  };
  process.on('exit', killAll);

  let server;
  const url = `amqp://ann:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}`;
  const broker = {
    url,
    port,
    env: { DEWBERRY_BROKER: url },
    async start() {
      server = run(SERVER);
      await listening(server, port);
    },
    signal: (name) => server.child.kill(name),
    async stop(signal = 'SIGTERM') {
      broker.signal(signal);
      await server.exited;
    },
    async remove() {
      killAll();
      await Promise.allSettled([...running].map(({ exited }) => exited));
      process.off('exit', killAll);
      rmSync(home, { recursive: true, force: true, maxRetries: 5 });
    },
  };
  try {
    // Left to Erlang, epmd would be a daemon that outlives the tests.
    await listening(run('epmd'), epmdPort);
    await broker.start();
  } catch (failure) {
    await broker.remove();
    throw failure;
  }
  return broker;
}

function accepts(port) {
  const socket = net.connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
