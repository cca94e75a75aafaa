import assert from 'node:assert/strict';
import { accepts, clean, formats, language } from 'dewberry/api';
import { z } from 'zod';
import { jsonOf, onBothHosts, said, sending, statusOf } from '../support/hosts.js';

const negotiated = formats({
  'text/x-lines': {
    extension: 'lines',
    serialize: (items) => items.join('\n'),
    deserialize: (text) => text.split('\n'),
  },
  'text/x-loose': { deserialize: (text) => JSON.parse(text) },
});

onBothHosts('accepts and language pick what the client likes best, and say that they looked', async ({ app, ask }) => {
  app.get('^$', (req) => [accepts(req, 'json', 'text/html'), language(req, 'en', 'fr-CA')]);
  for (const [accept, tags, expected] of [
    ['', '', ['json', 'en']],
    ['text/*, */*;q=0.1', 'de, fr;q=0.8, en;q=0.5', ['text/html', 'fr-CA']],
    ['application/json; charset=UTF-8', 'EN-gb', ['json', 'en']],
    ['image/png, text/html;q=0', 'de', [null, null]],
  ]) {
    const response = await ask('/', { headers: { accept, 'accept-language': tags } });
    assert.deepEqual([await response.json(), response.headers.get('vary')], [expected, 'Accept, Accept-Language']);
  }
});

onBothHosts("the format comes from the extension, then Accept, then the request's own type", async ({ app, ask }) => {
  let runs = 0;
  app.post('^list(?:\\.(?<format>\\w+))?$', clean(z.array(z.string()))(negotiated((req) => ++runs && req.data)));
  const [json, lines] = [
    [200, 'application/json; charset=utf-8', '["é","b"]'],
    [200, 'text/x-lines; charset=utf-8', 'é\nb'],
  ];
  for (const [path, accept, expected, vary] of [
    ['/list.json', 'text/x-lines', json, null],
    ['/list.LINES', 'application/json', lines, null],
    ['/list', 'application/json', json, 'Accept'],
    ['/list', 'application/json;q=0.5, text/*', lines, 'Accept'],
    ['/list', '*/*', lines, 'Accept'],
  ]) {
    const response = await ask(
      path,
      sending('Text/X-Lines; charset=latin1', Buffer.from('é\nb', 'latin1'), { accept }),
    );
    assert.deepEqual(
      [response.status, response.headers.get('content-type'), await response.text(), response.headers.get('vary')],
      [...expected, vary],
    );
  }
  assert.deepEqual(await jsonOf(ask('/list', sending('text/x-loose', '["a"]'))), ['a']);

  runs = 0;
  assert.equal(await statusOf(ask('/list', sending('text/x-lines', 'a', { accept: 'image/png' }))), 406);
  assert.equal(await statusOf(ask('/list.pdf', sending('text/x-lines', 'a'))), 406);
  const refused = await ask('/list', sending('text/csv', 'a'));
  assert.deepEqual(
    [refused.status, refused.headers.get('accept')],
    [415, 'application/json, text/x-lines, text/x-loose'],
  );
  assert.match((await said(ask('/list', sending('text/x-loose', '[')))).join(), /^400.*not valid text\/x-loose/);
  assert.match(
    (await said(ask('/list', sending('text/x-loose', '['.repeat(65) + ']'.repeat(65))))).join(),
    /^400.*depth limit/,
  );
  assert.equal(runs, 0);
});

onBothHosts('a page or nothing passes through as it is', async ({ app, ask }) => {
  app.get(
    '^(page)?$',
    negotiated((_req, page) => page && '<p>page'),
  );
  assert.deepEqual(await said(ask('/page', { headers: { accept: 'text/html' } })), [200, '<p>page']);
  assert.equal(await statusOf(ask('/')), 204);
});
