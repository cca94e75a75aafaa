import assert from 'node:assert/strict';
import { test } from 'node:test';
import { AppError, BadRequest, Forbidden, HTTPError, header, html, NotFound, Redirect, Unauthorized } from 'dewberry';
import { asJson, jsonOf, onBothHosts, said, statusOf } from '../support/hosts.js';

const throwing = (value) => () => {
  throw value;
};

onBothHosts('an HTTPError makes the response, thrown, rejected or returned', async ({ app, ask }) => {
  const errors = [
    new BadRequest(),
    new Unauthorized(),
    new Forbidden(),
    new NotFound(),
    new AppError(),
    new HTTPError(409),
  ];
  app.get('^thrown/(.)$', (_, index) => throwing(errors[index])());
  app.get('^rejected/(.)$', (_, index) => Promise.reject(errors[index]));
  app.get('^returned/(.)$', (_, index) => errors[index]);
  for (const way of ['thrown', 'rejected', 'returned']) {
    assert.deepEqual(
      await Promise.all(errors.map((_, index) => statusOf(ask(`/${way}/${index}`)))),
      [400, 401, 403, 404, 500, 409],
    );
  }
});

onBothHosts('a subclass needs only fields; content goes as it is, and a message is escaped', async ({ app, ask }) => {
  class Gone extends HTTPError {
    status = 410;
    statusText = 'Long Gone';
    headers = { 'X-Since': '2020' };
    content = '<h1>Gone</h1>';
  }
  app.get('^gone$', throwing(new Gone()));
  app.get('^message$', throwing(new Forbidden('<b>no</b>')));
  const gone = await ask('/gone');
  assert.deepEqual(
    [gone.statusText, gone.headers.get('x-since'), ...(await said(gone))],
    ['Long Gone', '2020', 410, '<h1>Gone</h1>'],
  );
  assert.match((await said(ask('/message')))[1], /&lt;b&gt;no&lt;\/b&gt;/);
});

test('errors are Errors with a name, and only from 500 up have a stack', () => {
  class Gone extends HTTPError {
    status = 410;
  }
  assert.ok(new Gone() instanceof Error && new Redirect('/') instanceof HTTPError);
  assert.equal(String(new NotFound('no')), 'NotFound: no');
  assert.deepEqual(
    [new NotFound().stack, new Gone().stack, new Redirect('/').stack],
    [undefined, undefined, undefined],
  );
  assert.match(new AppError('bad').stack, /^AppError: bad\n.*errors\.spec/);
});

onBothHosts('a redirect is encoded once, and can never make a second header', async ({ app, ask }) => {
  app.get('^to$', (req) => new Redirect(req.param('url')));
  app.get('^self$', (req) => new Redirect(req.fullpath, 308));
  for (const [url, location] of [
    ['/city/東京?q=a%20b', '/city/%E6%9D%B1%E4%BA%AC?q=a%20b'],
    ['/a\r\nSet-Cookie: x=1', '/a%0D%0ASet-Cookie:%20x=1'],
    ['/\\evil.test', '/%5Cevil.test'],
    ['/50%', '/50%25'],
  ]) {
    const { status, headers } = await ask(`/to?url=${encodeURIComponent(url)}`);
    assert.deepEqual([status, headers.get('location'), headers.get('set-cookie')], [303, location, null]);
  }
  const self = await ask('///self?a=%20');
  assert.deepEqual([self.status, self.headers.get('location')], [308, '/self?a=%20']);
});

onBothHosts(
  'cookies survive a thrown redirect or error, and headers about the lost body do not',
  async ({ app, ask }) => {
    const handler = (req, kind) => {
      req.response.setCookie('a', '1');
      req.response.status = 201;
      req.response.headers.set('content-disposition', 'attachment');
      throw kind === 'redirect' ? new Redirect('/next') : new Error('bug');
    };
    app.get('^(redirect|bug)$', header('Cache-Control', 'max-age=60')(handler));
    const read = ({ status, headers }) => [
      status,
      ...['location', 'set-cookie', 'content-disposition', 'cache-control'].map((name) => headers.get(name)),
    ];
    const cookie = 'a=1; Path=/; HttpOnly; SameSite=Lax';
    assert.deepEqual(read(await ask('/redirect')), [303, '/next', cookie, null, 'max-age=60']);
    assert.deepEqual(read(await ask('/bug')), [500, null, cookie, null, null]);
  },
);

onBothHosts('anything else thrown is a logged 500 that shows nothing', async ({ app, ask, logs }) => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const faults = [
    new Error('secret'),
    'busy',
    undefined,
    null,
    { status: 404 },
    Symbol('s'),
    proxy,
    new HTTPError(42),
    Object.assign(new NotFound(), { statusText: 'a\nb' }),
    new NotFound('', { headers: { a: '\n' } }),
  ];
  app.get('^(\\d+)$', (_, index) => throwing(faults[index])());
  for (const index of faults.keys()) {
    const [status, text] = await said(ask(`/${index}`));
    assert.equal(status, 500, `fault ${index}`);
    assert.doesNotMatch(text, /secret|busy/);
  }
  assert.equal(logs.length, faults.length);
  assert.match(logs[0], /GET \/0: answered 500\n {2}Error: secret\n.*errors\.spec/);
  assert.match(logs[1], /busy/);
});

onBothHosts(
  "a client's text cannot forge a log line, and secrets in the query are not logged",
  async ({ app, ask, logs }) => {
    app.get('^', (req) => throwing(new Error(req.param('q')))());
    await ask('/?q=x%0A[1]%20GET%20/forged%1B[31m%0D&token=hunter2');
    assert.deepEqual(logs[0].split('\n').filter((line) => !line.startsWith('  ')).length, 1);
    assert.ok(!logs[0].includes('\x1b') && !logs[0].includes('\r') && !logs[0].includes('hunter2'));
  },
);

onBothHosts('error(code) wins over error(), gets the error, and keeps the status', async ({ app, ask }) => {
  class Own extends HTTPError {
    status = 410;
    content = 'own';
  }
  app.error(async (_, err) => html`any: ${err.message} ${err.cause?.message}`);
  app.error(404, (req) => ({ missing: req.path }));
  app.get('^no$', throwing(new Unauthorized('who?', { headers: { 'WWW-Authenticate': 'Basic' } })));
  app.get('^bug$', throwing(new Error('oops')));
  app.get('^own$', throwing(new Own()));
  app.get('^away$', throwing(new Redirect('/')));
  assert.deepEqual(await said(ask('/x')), [404, '{"missing":"x"}']);
  assert.deepEqual(await said(ask('/no')), [401, 'any: who? ']);
  assert.equal((await ask('/no')).headers.get('www-authenticate'), 'Basic');
  assert.deepEqual(await said(ask('/bug')), [500, 'any: Internal Server Error oops']);
  assert.deepEqual(await said(ask('/own')), [410, 'own']);
  assert.deepEqual(await said(ask('/away')), [303, '']);
});

onBothHosts('an error page may redirect', async ({ app, ask, logs }) => {
  app.error(401, () => new Redirect('/login'));
  app.error(403, throwing(new Redirect('/join')));
  app.get('^(40.)$', (_, code) => new HTTPError(Number(code)));
  assert.equal((await ask('/401')).headers.get('location'), '/login');
  assert.equal((await ask('/403')).headers.get('location'), '/join');
  assert.deepEqual(logs, []);
});

onBothHosts(
  'an error page that fails falls back on the default, and both errors are logged',
  async ({ app, ask, logs }) => {
    app.error(500, throwing(new Error('second')));
    app.error(404, async () => throwing(new NotFound('again'))());
    app.get('^bug$', throwing(new Error('first')));
    const [status, text] = await said(ask('/bug'));
    assert.equal(status, 500);
    assert.match(text, /Internal Server Error/);
    assert.deepEqual(
      logs.map((line) => /Error: (\w+)/.exec(line)[1]),
      ['first', 'second'],
    );
    assert.equal(await statusOf(ask('/nowhere')), 404);
    assert.equal(logs.length, 4);
  },
);

onBothHosts(
  'a client that speaks JSON gets a problem document with the causes that are HTTPErrors',
  async ({ app, ask }) => {
    const cause = new NotFound('no user', { cause: new Error('secret', { cause: new Forbidden('hidden') }) });
    app.route('*', '^$', throwing(new HTTPError(409, 'cannot', { cause })));
    const problem = {
      title: 'Conflict',
      status: 409,
      detail: 'cannot',
      causes: [{ title: 'Not Found', status: 404, detail: 'no user' }],
    };
    assert.deepEqual(await jsonOf(ask('/', asJson({}))), problem);
    const typeFor = async (accept) =>
      (await ask('/', { headers: { accept } })).headers.get('content-type').split(';')[0];
    assert.equal(await typeFor('application/json, */*'), 'application/problem+json');
    assert.equal(await typeFor('application/json, text/html;q=0'), 'application/problem+json');
    assert.equal(await typeFor('text/html, application/json'), 'text/html');
    assert.equal(await typeFor('*/*'), 'text/html');
  },
);

onBothHosts('debug shows the message, causes, source lines and request, escaped and masked', async ({ app, ask }) => {
  app.debug = true;
  app.post('^(.*)$', (req) => {
    const reason: string = req.param('q');
    throw new TypeError(reason, { cause: new Error('the root') });
  });
  const secret = ['hun', 'ter2'].join('');
  const [status, page] = await said(
    ask(`/x?q=<script>&api_key=${secret}`, {
      method: 'POST',
      body: new URLSearchParams({ password: secret, note: '<img>' }),
      headers: { cookie: `sid=${secret}`, authorization: secret, 'x-note': '<u>' },
    }),
  );
  assert.equal(status, 500);
  for (const shown of [
    'TypeError: &lt;script&gt;',
    'Caused by Error: the root',
    'const reason: string',
    'errors.spec.ts:',
    '&lt;img&gt;',
    '&lt;u&gt;',
  ]) {
    assert.ok(page.includes(shown), shown);
  }
  assert.match(page, /<mark><i>\d+<\/i> +throw new TypeError/);
  assert.doesNotMatch(page, new RegExp(`<script|<img|<u>|${secret}|<h3>lib/`));
  assert.match((await jsonOf(ask('/x?q=why', asJson({})))).trace, /TypeError: why/);
});

onBothHosts('a message that looks like a frame does not make debug show another file', async ({ app, ask }) => {
  app.debug = true;
  app.get('^$', (req) => throwing(new Error(req.param('q')))());
  const forged = `x\n    at f (${new URL('./berry-site.js', import.meta.url).pathname}:2:1)`;
  assert.doesNotMatch((await said(ask(`/?q=${encodeURIComponent(forged)}`)))[1], /wsgiref[.]/);
});

onBothHosts('a debug 404 lists the routes tried', async ({ app, ask }) => {
  app.get('^(?<a>x)$', () => '');
  assert.doesNotMatch((await said(ask('/y')))[1], /\(\?/);
  app.debug = true;
  assert.match((await said(ask('/y')))[1], /GET<\/th><td>\^\(\?&lt;a&gt;x\)\$/);
});
