import assert from 'node:assert/strict';
import { test } from 'node:test';
import { client, said } from '../support/hosts.js';
import { start, TSX } from '../support/programs.js';

for (const args of [[...TSX, 'examples/hello.ts'], ['examples/hello.js']]) {
  test(`${args.at(-1)} serves`, async (t) => {
    const ask = client((await start(t, process.execPath, args)).port);
    assert.deepEqual(await said(ask('/')), [200, 'Welcome to the home page.']);
    assert.deepEqual(await said(ask('/home')), [200, 'Welcome to the home page.']);
    assert.deepEqual(await said(ask('/hello/%3Cb%3E')), [200, 'Hello, &lt;b&gt;!']);
    assert.equal((await ask('/old/7')).headers.get('location'), '/hello/7');
    const missing = await ask('/x?y');
    assert.deepEqual(
      [missing.headers.get('cache-control'), ...(await said(missing))],
      ['no-store', 404, '/x?y was not found.'],
    );
  });
}

test('examples/error-pages.ts serves its pages', async (t) => {
  const ask = client((await start(t, process.execPath, [...TSX, 'examples/error-pages.ts'])).port);
  assert.deepEqual(await said(ask('/nowhere')), [404, '<h1>Nothing at /nowhere</h1>']);
  assert.deepEqual(await said(ask('/private')), [403, '<h1>Sorry (403)</h1><p>Members only</p>']);
  assert.deepEqual(await said(ask('/old')), [410, '<h1>Gone</h1>']);
  assert.deepEqual(await said(ask('/bug')), [500, '<h1>Sorry (500)</h1><p>Internal Server Error</p>']);
});
