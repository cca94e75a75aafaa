import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { assertBerryAnswers } from '../support/berry-cases.js';
import { client, quietApp, said, textOf } from '../support/hosts.js';
import { copySources, locked, MANIFEST, pack, project } from '../support/installation.js';
import { bin, folder, ROOT, start, succeed, write } from '../support/programs.js';

const read = (name) => readFileSync(join(ROOT, name), 'utf8');
const LISTEN = `const server = http.createServer(app).listen(0, '127.0.0.1', () => console.log('http://127.0.0.1:' + Object(server.address()).port));`;

const BERRY = {
  'berry-site.js': read('spec/app/berry-site.js'),
  'berry.js': `import http from 'node:http'; import * as dewberry from 'dewberry'; import { berrySite } from './berry-site.js';
    const { app } = dewberry; berrySite(dewberry, app); ${LISTEN}`,
};

const DECORATED = `import http from 'node:http';
import { app, get, header, type Request } from 'dewberry';
declare module 'dewberry' { interface State { user?: string } }
class Site {
  static word = 'static';
  word = 'instance';
  @header('X-A', '1') @get('^static/(.+)$') @header('X-B', '2')
  static one(req: Request, name: string) { return this.word + name + (req.state.user ?? ''); }
  @get('^instance$')
  two() { return this.word; }
  @get('^bug$')
  static bug(): never { throw new Error('shown'); }
}
app.register(new Site());
app.debug = true;
${LISTEN}`;

test('the packed package, installed outside the checkout', async (t) => {
  const base = folder(t);
  const tarball = await pack(base);
  const cwd = write(await project(join(base, 'user'), tarball, locked('@types/node'), locked('tsx')), BERRY);

  await t.test('passes publint', async () => {
    assert.match(await succeed(bin('publint'), ['--strict', tarball]), /All good/);
  });

  await t.test('has every file that its manual links to', () => {
    const home = join(cwd, 'node_modules/dewberry');
    const missing = ['README.md', ...readdirSync(join(home, 'docs')).map((name) => `docs/${name}`)].flatMap((page) =>
      [...read(page).matchAll(/\]\(([\w./-]+\.\w+)[#)]/g)]
        .map(([, path]) => join(home, page, '..', path))
        .filter((path) => !existsSync(path)),
    );
    assert.deepEqual(missing, []);
  });

  await t.test("gives berry's answers", async (t) => {
    await assertBerryAnswers(client((await start(t, process.execPath, ['berry.js'], { cwd })).port));
  });

  await t.test('loads every entry with require()', async () => {
    const entries = Object.keys(MANIFEST.exports).map((entry) => entry.replace('.', 'dewberry'));
    const script = `console.log(${JSON.stringify(entries)}.every((entry) => Object.keys(require(entry)).length > 0))`;
    assert.equal(await succeed(process.execPath, ['--input-type=commonjs', '-e', script], { cwd }), 'true\n');
  });

  await t.test('loads the core as two files, and for the client only the one about HTTP', async () => {
    const script = (entry) => `const session = new (require('node:inspector').Session)(); session.connect();
      session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url)); session.post('Debugger.enable');
      require('${entry}');`;
    const loaded = async (entry) =>
      (await succeed(process.execPath, ['--input-type=commonjs', '-e', script(entry)], { cwd }))
        .match(/(?<=dewberry\/dist\/).*/g)
        .sort();
    assert.deepEqual(await loaded('dewberry'), ['app/index.js', 'app/joined.js', 'http/joined.js']);
    const joined = (await loaded('dewberry/client')).filter((name) => name.endsWith('joined.js'));
    assert.deepEqual(joined, ['http/joined.js']);
  });

  await t.test('has a default export whose debug works under import and require', async (t) => {
    const site = `berry.debug = true;
      berry.get('^bug$', () => { throw new Error('shown'); });
      const server = berry.app.listen(0, '127.0.0.1', () => console.log('http://127.0.0.1:' + Object(server.address()).port));`;
    const required = `const berry = require('dewberry'); ${site}`;
    const imported = `import berry from 'dewberry'; ${site}`;
    write(cwd, { 'imported.mjs': imported, 'required.cjs': required, 'typed.cts': imported, 'typed.mts': imported });
    await succeed(
      bin('tsc'),
      ['--ignoreConfig', '--strict', '--module', 'nodenext', '--types', 'node', 'typed.cts', 'typed.mts'],
      { cwd },
    );
    write(cwd, { 'common/package.json': '{}', 'common/typed.ts': imported });
    const tsx = ['--import', 'tsx'];
    for (const args of [
      ['imported.mjs'],
      ['required.cjs'],
      ['typed.cjs'],
      [...tsx, 'required.cjs'],
      [...tsx, 'common/typed.ts'],
    ]) {
      const { port } = await start(t, process.execPath, args, { cwd });
      assert.match(await textOf(client(port)('/bug')), /Error: shown/, args.join(' '));
    }
  });

  for (const experimentalDecorators of [false, true]) {
    await t.test(`compiles and serves with experimentalDecorators ${experimentalDecorators}`, async (t) => {
      const compilerOptions = {
        target: 'es2022',
        module: 'nodenext',
        strict: true,
        sourceMap: true,
        types: ['node'],
        experimentalDecorators,
      };
      const entries = Object.keys(MANIFEST.exports).filter((entry) => !entry.endsWith('.json'));
      const imports = entries.map((entry) => `import type {} from '${entry.replace('.', 'dewberry')}';`).join('\n');
      write(cwd, {
        'site.ts': `${imports}\n${DECORATED}`,
        'tsconfig.json': JSON.stringify({ compilerOptions, files: ['site.ts'] }),
      });
      await succeed(bin('tsc'), [], { cwd });
      const ask = client((await start(t, process.execPath, ['site.js'], { cwd })).port);
      const response = await ask('/static/x');
      assert.deepEqual(
        [response.headers.get('x-a'), response.headers.get('x-b'), await response.text()],
        ['1', '2', 'staticx'],
      );
      assert.equal(await textOf(ask('/instance')), 'instance');
      assert.match(await textOf(ask('/bug')), /site\.ts:\d+.*<mark>[^\n]*static bug\(\): never/s);
    });
  }

  await t.test('is understood by another copy', async () => {
    const other = await import(pathToFileURL(join(cwd, 'node_modules/dewberry/dist/app/index.js')).href);
    const { app } = quietApp();
    app.get('^missing$', () => Promise.reject(new other.NotFound()));
    app.get('^html$', () => other.html`<b>${'<'}</b>`);
    app.get('^json$', () => other.json('x'));
    assert.equal((await app.request('/missing')).status, 404);
    assert.deepEqual(await said(app.request('/html')), [200, '<b>&lt;</b>']);
    assert.deepEqual(await said(app.request('/json')), [200, '"x"']);
  });

  await t.test('runs from an esbuild bundle, with what it loads late', async (t) => {
    const late = `app.post('^(.+)/(.+)/up$', (req, first) => first.length + req.params.file.name);`;
    write(cwd, { 'bundled.js': `${BERRY['berry.js']} ${late}` });
    for (const format of ['cjs', 'esm']) {
      const outfile = join(folder(t), format === 'cjs' ? 'app.cjs' : 'app.mjs');
      const banner =
        format === 'esm'
          ? ['--banner:js=import{createRequire}from"node:module";const require=createRequire(import.meta.url);']
          : [];
      await succeed(
        bin('esbuild'),
        ['bundled.js', '--bundle', '--platform=node', `--format=${format}`, `--outfile=${outfile}`, ...banner],
        { cwd },
      );
      const ask = client((await start(t, process.execPath, [outfile])).port);
      await assertBerryAnswers(ask);
      const body = new FormData();
      body.set('file', new File(['x'], 'a.txt'));
      assert.equal(await textOf(ask(`/${'a'.repeat(5000)}/b/up`, { method: 'POST', body })), '5000a.txt');
    }
  });
});

test('the package installs from a git URL and serves', async (t) => {
  const base = folder(t);
  const repository = copySources(join(base, 'repository'));
  const git = (...args) =>
    succeed(
      'git',
      ['-c', 'user.name=spec', '-c', 'user.email=spec@example.test', '-c', 'commit.gpgsign=false', ...args],
      { cwd: repository },
    );
  await git('init');
  await git('add', '.');
  await git('commit', '-m', 'Sources');
  const cwd = write(await project(join(base, 'user'), `git+${pathToFileURL(repository)}`), BERRY);
  await assertBerryAnswers(client((await start(t, process.execPath, ['berry.js'], { cwd })).port));
});
