import assert from 'node:assert/strict';
import https from 'node:https';
import { test } from 'node:test';
import { client, jsonOf, until } from '../support/hosts.js';
import { startNginx } from '../support/nginx.js';
import { linkedProject, need, start } from '../support/programs.js';
import { load } from '../support/servers.js';
import { certificate } from '../support/tls.js';

const PROGRAM = `import { app, get, post, use } from 'dewberry';
  import { serve } from 'dewberry/server';
  import { sessions } from 'dewberry/site';
  use(sessions({ secret: 'a test secret that is 32 bytes or more' }));
  post('^login$', (req) => { req.session.user = 'ann'; return { pid: process.pid }; });
  get('^$', (req) => ({ pid: process.pid, user: req.session.user, ip: req.ip, url: req.url }));
  get('^slow$', () => new Promise((resolve) => setTimeout(resolve, 5, process.pid)));
  await serve(app, { trustProxy: ['127.0.0.1'] });`;

test('examples/nginx.conf balances two instances', async (t) => {
  const nginx = need(t, ['nginx'], 'nginx-light');
  const tls = nginx && (await certificate(t));
  if (!tls) return;
  const cwd = linkedProject(t, { 'app.js': PROGRAM });
  const [first, second] = await Promise.all([1, 2].map(() => start(t, process.execPath, ['app.js'], { cwd })));
  const { port, plainPort, proxy } = await startNginx(t, nginx, tls, [first, second]);
  const ask = client(port, https, { ca: tls.cert, localAddress: '127.0.0.5' });
  await until(() => (proxy.child.exitCode === null ? jsonOf(ask('/')).catch(() => {}) : assert.fail(proxy.output)));

  await t.test("a session made on one works on the other, with the client's own address and scheme", async () => {
    const login = await ask('/login', { method: 'POST' });
    assert.match(login.headers.get('set-cookie'), /; Secure/);
    const forged = {
      'x-forwarded-for': '192.0.2.1',
      'x-forwarded-proto': 'http',
      'x-forwarded-host': 'evil.test',
      'x-forwarded-prefix': '/evil',
    };
    const { pid, ...seen } = await jsonOf(
      ask('/', { headers: { cookie: login.headers.get('set-cookie').split(';')[0], ...forged } }),
    );
    assert.notEqual(pid, (await login.json()).pid);
    assert.deepEqual(seen, { user: 'ann', ip: '127.0.0.5', url: `https://127.0.0.1:${port}/` });
  });

  await t.test('stopping one under load loses no request', async (t) => {
    const traffic = load(t, plainPort, '/slow');
    await until(() => traffic.answers.length > 200 && new Set(traffic.answers).size === 2);
    first.child.kill('SIGTERM');
    assert.equal(await first.exited, 0);
    const count = traffic.answers.length;
    await until(() => traffic.answers.length > count + 200);
    assert.deepEqual([await traffic.stop(), traffic.answers.at(-1)], [[], `${second.child.pid}`]);
  });
});
