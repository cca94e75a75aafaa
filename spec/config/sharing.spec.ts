import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { defineConfig, opt } from 'dewberry/config';
import { client, textOf, until } from '../support/hosts.js';
import { folder, linkedProject, ROOT, run, start, write } from '../support/programs.js';

const SITE = 'title = Mine\n[mail]\nhost = mail.test\n[db]\nname = main\n';
const mail = () => defineConfig({ mail: { host: opt.hostname({ required: true, mutable: true }) } });

test("load can pass over other modules' names, and check never does", (t) => {
  const base = folder(t, { f: SITE });
  const sources = { files: [join(base, 'f')], argv: ['--db-name', 'x', '--verbose'], env: {}, unknown: 'ignore' };
  const config = mail();
  assert.equal(config.load(sources).mail.host, 'mail.test');
  assert.equal(defineConfig({ db: { name: opt.string() } }).load(sources).db.name, 'x');
  assert.deepEqual(
    config.check(sources).map(({ level, place }) => `${level} ${place.replace(base, '')}`),
    ['error /f:1', 'error /f:4', 'error --db-name', 'error --verbose'],
  );
  write(base, { f: SITE.replace('mail.test', 'new.test') });
  assert.equal(config.reload().changed[0].to, 'new.test');

  assert.throws(() => mail().load({ ...sources, unknown: 'error' }), /there is no section \[db\]/);
  assert.throws(() => mail().load({ ...sources, unknown: true }), /unknown must be 'error' or 'ignore'/);
  assert.throws(() => mail().load({ ...sources, overrides: { titel: 1 } }), /there is no option titel/);
  write(base, { f: SITE.replace('mail.test', 'a b') });
  assert.throws(() => mail().load(sources), /f:3: host must be/);
});

test('an optional file may be absent, and is read like any other when it is there', (t) => {
  const base = folder(t, { main: '[mail]\nhost = main.test', 'd/a.conf': '[mail]\nhost = dir.test', bad: 'x' });
  const [main, local, d, bad] = ['main', 'local', 'd', 'bad'].map((name) => join(base, name));
  const config = mail();
  const settings = config.load({ files: [main], optionalFiles: [local, join(main, 'under')], env: {} });
  assert.equal(settings.mail.host, 'main.test');
  write(base, { local: '[mail]\nhost = local.test' });
  config.reload();
  assert.equal(settings.mail.host, 'local.test');
  assert.equal(mail().load({ optionalFiles: [local], dirs: [d], env: {} }).mail.host, 'dir.test');
  assert.throws(() => mail().load({ files: [main], optionalFiles: [bad] }), /bad:1: expected name = value/);
  assert.throws(() => mail().load({ files: [main], optionalFiles: [d] }), /this is a folder/);
  assert.throws(() => mail().load({ optionalFiles: local }), /must be an array of paths/);
});

test('a file that cannot be read is the only error, as it may set what is required', (t) => {
  const text = '[mail]\nhost = bücher.test';
  const base = folder(t, { cp1252: Buffer.from(text, 'latin1'), utf16: Buffer.from(text, 'utf16le'), 'd/f': '' });
  for (const [name, expected] of [
    ['cp1252', /^[^\n]*:2: this is not UTF-8: save the file as UTF-8$/],
    ['utf16', /^[^\n]*UTF-16 without its mark[^\n]*$/],
    ['d', /^[^\n]*this is a folder, not a file$/],
  ]) {
    assert.throws(() => mail().load({ files: [join(base, name)], env: {} }), { message: expected });
  }
});

const part = (declaration, sources, more = '') => `import { defineConfig, opt } from 'dewberry/config';
  export const config = defineConfig(${declaration});
  ${sources === undefined ? '' : `export const settings = config.load(${sources});`} ${more}`;
const MAIL = '{ mail: { host: opt.hostname({ required: true, mutable: true }) } }';
const DB = '{ db: { name: opt.string({ required: true }) } }';
const SHARED = `{ files: ['site.conf'], unknown: 'ignore' }`;
const MAIN = join(ROOT, 'dist/cli/main.js');

/** Three modules with a part each. The last reads its settings only when a request comes. */
function project(t, sources, files = {}) {
  const cwd = linkedProject(t, {
    'mail.js': part(MAIL, sources),
    'db.js': part(DB, sources),
    'page.js': part('{ title: opt.string({ required: true }) }'),
    'app.js': `import { get } from 'dewberry'; import 'dewberry/server';
      import * as mail from './mail.js'; import * as db from './db.js'; import * as page from './page.js';
      get('^$', () => [mail.settings.mail.host, db.settings.db.name, page.config.load(${sources}).title].join());`,
    'site.conf': SITE,
    ...files,
  });
  return {
    cwd,
    dewberry: (...args) => run(process.execPath, [MAIN, ...args], { cwd }),
    serve: (...args) => start(t, process.execPath, [MAIN, 'serve', 'app.js', ...args], { cwd }),
  };
}

for (const [how, sources, flags] of [
  ['that each names', SHARED, []],
  ['that the command is given', '', ['--config-file', 'site.conf']],
]) {
  test(`the command knows every module's part of a file ${how}`, async (t) => {
    const { cwd, dewberry, serve } = project(t, sources, { 'site.conf': `request_id = no\n${SITE}` });
    const ask = client((await serve(...flags, '--mail-host=flag.test')).port);
    assert.equal(await textOf(ask('/')), 'flag.test,main,Mine');
    assert.equal((await ask('/')).headers.get('x-request-id'), null);

    const config = (action) => dewberry('config', action, 'app.js', ...flags);
    assert.deepEqual(await config('check'), { code: 0, stdout: '0 error(s), 0 warning(s)\n', stderr: '' });
    const { stdout } = await config('show');
    for (const line of [/^host = mail\.test +# site\.conf:4$/m, /^name = main +# site\.conf:6$/m])
      assert.match(stdout, line);

    write(cwd, { 'site.conf': '[mail]\nhost = a b\n[db]\nnmae = x\n[cache]' });
    const bad = await config('check');
    assert.equal(bad.code, 1);
    assert.match(
      bad.stdout,
      /^site\.conf:2: host must .*\n.*:4: .*did you mean name\?\n.*:5: there is no section \[cache\]\ndb\.name is required.*\n4 error/,
    );
    assert.equal((await config('show')).code, 1);
    const sample = await dewberry('config', 'sample', 'app.js');
    for (const line of ['#title =', '[mail]\n', '[db]\n', '#port = 8000'])
      assert.equal(sample.stdout.split(line).length, 2, line);
  });
}

test('a name that no module declares stops serve, unless a module ignores such names', async (t) => {
  const files = { 'site.conf': `${SITE}[cache]\nsize = 1` };
  const strict = await project(t, '', files).dewberry('serve', 'app.js', '--config-file=site.conf');
  assert.deepEqual([strict.code, strict.stderr], [1, 'dewberry: site.conf:6: there is no section [cache]\n']);
  const { dewberry, serve } = project(t, SHARED, files);
  const server = await serve();
  assert.equal(await textOf(client(server.port)('/')), 'mail.test,main,Mine');
  await until(() => server.output.includes('site.conf:6: warning: there is no section [cache]'));
  assert.equal((await dewberry('config', 'check', 'app.js')).code, 1);
  assert.equal((await dewberry('serve', 'app.js', '--cache-size=1')).code, 2);
});

test('a part of a file that its module does not read is an error', async (t) => {
  const { dewberry } = project(t, '', {
    'db.js': part('{ db: { name: opt.string() } }', ''),
    'app.js': `import './db.js'; ${part(MAIL, `{ files: ['site.conf'] }`)}`,
    'site.conf': SITE.replace('title = Mine', ''),
  });
  const { code, stderr } = await dewberry('serve', 'app.js');
  assert.equal(code, 1);
  assert.match(stderr, /^dewberry: site\.conf:5: .* the owner of db\.name does not read this file\n$/);
});

test('when one module stops the program, the parts of those after it are not blamed', async (t) => {
  const { cwd, dewberry } = project(t, SHARED, { 'site.conf': SITE.replace('mail.test', 'a b') });
  const fault = "site.conf:3: host must be a host name; got 'a b'\n";
  assert.equal((await dewberry('serve', 'app.js')).stderr, `dewberry: ${fault}`);
  const plain = await project(t, '').dewberry('serve', 'app.js', '--config-file', join(cwd, 'site.conf'));
  assert.match(plain.stderr, /no section \[db\], unless a module that has yet to load declares it/);
  write(cwd, { 'mail.js': part(MAIL, SHARED, 'console.log(settings.mail.host); process.exit(9);') });
  const halted = await dewberry('config', 'check', 'app.js');
  assert.deepEqual([halted.code, halted.stdout], [1, `${fault}1 error(s), 0 warning(s)\n`]);
  assert.match(halted.stderr, /^dewberry: app\.js stopped at settings that are wrong or missing/);
  write(cwd, { 'mail.js': part(MAIL, SHARED, '(async () => settings.mail.host)();') });
  assert.deepEqual(await dewberry('config', 'check', 'app.js'), { ...halted, stderr: '' });
});

test("another module's own port, file and caught failure do not touch the server", async (t) => {
  const { dewberry } = project(t, '', {
    'store.js': part('{ port: opt.port(), grace: opt.string() }', `{ files: ['store.conf'] }`),
    'plugin.js': part(DB, undefined, `try { config.load({ files: ['none.conf'] }); } catch {}`),
    'store.conf': 'port = 5432\ngrace = long',
    'app.js': `import './store.js'; import './plugin.js'; ${part('{ title: opt.string() }', '')}`,
  });
  const { code, stdout } = await dewberry('config', 'show', 'app.js');
  assert.deepEqual([code, /^port = .*/m.exec(stdout)[0].split(/ +/)], [0, ['port', '=', '8000', '#', 'default']]);
});

test("the bus's variable is not taken for a stray one", async () => {
  const env = { DEWBERRY_BROKER: 'amqp://127.0.0.1', DEWBERRY_STRAY: '1' };
  const { stdout } = await run(process.execPath, [MAIN, 'config', 'check'], { env });
  assert.deepEqual(stdout.match(/^DEWBERRY_\w+/gm), ['DEWBERRY_STRAY']);
});

test("SIGHUP reloads every module's settings", async (t) => {
  const { cwd, serve } = project(t, SHARED);
  const server = await serve();
  write(cwd, { 'site.conf': SITE.replace('mail.test', 'new.test').replace('main', 'other') });
  server.child.kill('SIGHUP');
  await until(() => server.output.includes('db.name is not mutable'));
  assert.equal(await textOf(client(server.port)('/')), 'new.test,main,Mine');
});

test("SIGHUP changes every module or none, and warns of typos and of the server's options", async (t) => {
  const { cwd, serve } = project(t, SHARED);
  const server = await serve();
  const moved = SITE.replace('mail.test', 'new.test');
  const hangUp = async (text, awaited) => {
    write(cwd, { 'site.conf': text });
    server.child.kill('SIGHUP');
    await until(() => awaited.test(server.output));
    return textOf(client(server.port)('/'));
  };
  assert.equal(await hangUp(moved.replace('main', ''), /old settings stay/), 'mail.test,main,Mine');
  const warnings = /did you mean title.*logLevel is not mutable/s;
  assert.equal(await hangUp(`titel = x\nlog_level = warn\n${moved}`, warnings), 'new.test,main,Mine');
  assert.equal(server.output.match(/Reloaded/g).length, 1);
});

test('sources that would not be read as they are meant are refused', (t) => {
  const config = defineConfig({ title: opt.string() });
  for (const use of ['load', 'check']) {
    assert.throws(() => config[use]({ file: 'site.conf' }), /no source file; did you mean files/);
    for (const name of ['files', 'dirs', 'argv']) assert.throws(() => config[use]({ [name]: 'a' }), /must be an array/);
    for (const sources of ['site.conf', ['site.conf']]) assert.throws(() => config[use](sources), /must be an object/);
  }
  const warn = t.mock.method(console, 'warn', () => {});
  config.load({ path: 'site.conf' });
  assert.match(warn.mock.calls[0].arguments[0], /no source path/);
});

test('a custom parse that throws is one error among the rest, and its secret is not shown', () => {
  const key = opt.custom({ parse: JSON.parse, wanted: 'JSON', secret: true });
  const config = defineConfig({ key, keys: opt.list({ of: key }), size: opt.integer() });
  const problems = config.check({ argv: ['--key=hunter2', '--keys=hunter2', '--size=x'], env: {} });
  assert.deepEqual(
    problems.map(({ place }) => place),
    ['--key', '--keys', '--size'],
  );
  assert.doesNotMatch(JSON.stringify(problems), /hunter2/);
  assert.throws(() => config.load({ overrides: { key: 'hunter2' } }), { message: /key must be JSON$/ });
});
