import assert from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { browserPage } from '../support/browser.js';
import { asForm, client, listen, textOf, until } from '../support/hosts.js';
import { locked, pack } from '../support/installation.js';
import { blocksOf } from '../support/pages.js';
import { folder, start, succeed, write } from '../support/programs.js';

const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false', npm_config_fund: 'false' };

/** Does what the page says, block by block, and gives the server that it leaves running. */
async function follow(t) {
  const base = folder(t);
  const tarball = await pack(base);
  const cwd = join(base, 'blog');
  mkdirSync(cwd);
  let server;
  let printed = '';
  for (const { language, code, file } of blocksOf('tutorial.md')) {
    if (language !== 'sh') write(cwd, { [file]: code });
    else if (code === 'npm run dev\n') {
      server = await start(t, 'sh', ['-c', code], { cwd });
      assert.match(await textOf(client(server.port)('/')), /It works/);
    } else {
      const script = code.replace(/\/path\/to\/\S+/, tarball).replace(/ zod$/m, ` ${locked('zod')}`);
      printed = await succeed('sh', ['-ec', script], { cwd, env });
    }
  }
  assert.match(printed, /only its author can delete a post.*pass 1\n/s);
  await until(async () => (await textOf(client(server.port)('/')).catch(() => '')).includes('Nothing here yet'));
  return server;
}

test('the tutorial, followed from the packed package in an empty folder, makes a blog that works in Chromium', async (t) => {
  const tab = await browserPage(t);
  if (!tab) return;
  const { url, port } = await follow(t);
  const press = async (name, fields = {}) => {
    for (const [field, value] of Object.entries(fields)) await tab.locator(`form [name=${field}]`).fill(value);
    const [response] = await Promise.all([tab.waitForNavigation(), tab.getByRole('button', { name }).click()]);
    return [response.status(), ...(await tab.locator('[role=alert], [role=status]').allTextContents())];
  };
  const password = 'a long enough phrase';
  const text = '\n</textarea><b>Ünï</b>';

  await tab.goto(`${url}/register`);
  assert.deepEqual(await press('Register', { name: 'Ann', password: 'short' }), [400, 'Use at least 12 characters']);
  assert.deepEqual([await tab.inputValue('[name=name]'), await tab.inputValue('[name=password]')], ['Ann', '']);
  assert.deepEqual(await press('Register', { password }), [200, 'Welcome, ann']);
  assert.deepEqual(await press('Log out'), [200]);

  await tab.goto(`${url}/register`);
  assert.deepEqual(await press('Register', { name: 'ANN', password }), [400, 'That name is taken']);
  await tab.goto(`${url}/posts/new`);
  assert.equal(tab.url(), `${url}/login`);
  assert.deepEqual(await press('Log in', { name: 'ann', password: 'wrong' }), [400, 'Wrong name or password']);
  assert.deepEqual(await press('Log in', { password }), [200, 'Welcome, ann']);

  await tab.goto(`${url}/posts/new`);
  assert.deepEqual(await press('Publish', { text }), [400, 'Give it a title']);
  assert.equal(await tab.inputValue('textarea'), text);
  assert.deepEqual(await press('Publish', { title: '<i>First</i>' }), [200, 'Published']);
  assert.deepEqual(await tab.locator('article :is(h2, p)').allTextContents(), ['<i>First</i>', text.trim()]);

  const stranger = await client(port)('/posts/1?_method=DELETE', asForm(''));
  assert.equal(stranger.headers.get('location'), '/login');
  const elsewhere = await listen(t, (_, res) => {
    res.setHeader('content-type', 'text/html');
    res.end(`<form method="post" action="${url}/posts/1?_method=DELETE"><button>Go</button></form>`);
  });
  await tab.goto(`http://127.0.0.1:${elsewhere}/`);
  assert.deepEqual(await press('Go'), [403]);

  await tab.goto(url);
  assert.equal(await tab.getByRole('status').count(), 0);
  assert.deepEqual(await press('Delete'), [200, 'Deleted']);
  assert.equal(await tab.getByRole('article').count(), 0);
  assert.equal((await tab.goto(`${url}/nowhere`)).status(), 404);
  await tab.getByText('There is nothing at /nowhere.').waitFor();
});
