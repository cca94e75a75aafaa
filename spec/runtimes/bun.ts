// Not part of npm test, as it needs Bun. npm run test:runtimes fetches it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { assertBerryAnswers } from '../support/berry-cases.js';
import { client, said, sending, statusOf, textOf, until } from '../support/hosts.js';
import { linkedProject, ROOT, start } from '../support/programs.js';

const PROGRAM = `import * as dewberry from 'dewberry';
  import { events, files, sessions } from 'dewberry/site';
  import { berrySite } from './berry-site.js';
  const { app, createApp } = dewberry;
  const more = createApp();
  more.use(sessions({ secret: 'a test secret that is 32 bytes or more' }));
  more.get('^visit$', (req) => (req.session.visits = (req.session.visits ?? 0) + 1));
  more.get('^files/(.*)$', files('.'));
  more.get('^slow/(\\\\w+/?)+$', () => 'matched');
  more.get('^live$', () => events(new ReadableStream({ start: (c) => c.enqueue('one'), cancel: () => console.log('stopped') })));
  more.post('^echo$', (req) => req.data);
  more.post('^upload$', async (req) => req.params.file.name + (await req.params.file.text()).length);
  const outer = createApp();
  berrySite(dewberry, app);
  const fetch = (request, server) => (request.url.includes('/more/') ? outer : app).fetch(request, server);
  outer.mount('/more', more);
  console.log(Bun.serve({ fetch, port: 0, hostname: '127.0.0.1' }).url.href);`;

test('app.fetch serves under Bun', async (t) => {
  const files = {
    'app.js': PROGRAM,
    'berry-site.js': readFileSync(join(ROOT, 'spec/app/berry-site.js')),
    'large.txt': 'x'.repeat(200_000),
  };
  const server = await start(t, 'bun', ['app.js'], { cwd: linkedProject(t, files) });
  const ask = client(server.port);
  await assertBerryAnswers(ask, 599);

  const cookie = (await ask('/more/visit')).headers.get('set-cookie').split(';')[0];
  assert.equal(await textOf(ask('/more/visit', { headers: { cookie } })), '2');
  assert.equal(await textOf(ask('/more/files/large.txt')), files['large.txt']);
  assert.equal(await statusOf(ask(`/more/slow/${'a'.repeat(4000)}!`)), 404);
  assert.deepEqual(
    await said(ask('/more/echo', sending('application/json', gzipSync('["é"]'), { 'content-encoding': 'gzip' }))),
    [200, '["é"]'],
  );
  const body = new FormData();
  body.set('file', new File(['x'.repeat(2e6)], 'façade.txt'));
  assert.equal(await textOf(ask('/more/upload', { method: 'POST', body })), 'façade.txt2000000');
  const reader = (await ask('/more/live')).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let seen = ''; !seen.includes('data: one'); ) seen += (await reader.read()).value;
  await reader.cancel();
  await until(() => server.output.includes('stopped'));
});
