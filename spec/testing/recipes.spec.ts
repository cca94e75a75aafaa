import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { starterFiles } from '../../lib/cli/starter-files.js';
import { client, textOf, until } from '../support/hosts.js';
import { blocksOf, filesOf } from '../support/pages.js';
import { bin, folder, ROOT, run, start, succeed, write } from '../support/programs.js';

const TOOLS = join(ROOT, 'spec/testing/tools/node_modules');
const TSCONFIG = JSON.parse(starterFiles(true, undefined)['tsconfig.json']);
const skip = !existsSync(TOOLS) && process.env.CI !== 'true' && 'run npm ci --prefix spec/testing/tools';

/** Dewberry is copied and not linked, as Vitest and Jest treat what is outside node_modules as the user's own code. */
function project(t, files) {
  const base = folder(t);
  symlinkSync(join(ROOT, 'node_modules'), join(base, 'node_modules'));
  const cwd = write(join(base, 'user'), { 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(cwd, 'node_modules'));
  for (const name of readdirSync(TOOLS).filter((name) =>
    /^(?:\.bin|@jest|@types|eta|jest|preact.*|vitest|supertest)$/.test(name),
  ))
    symlinkSync(join(TOOLS, name), join(cwd, 'node_modules', name));
  for (const name of ['package.json', 'dist'])
    cpSync(join(ROOT, name), join(cwd, 'node_modules/dewberry', name), { recursive: true });
  return cwd;
}

test('each set-up on the testing page passes, and fails when the app is wrong', { skip }, async (t) => {
  const files = filesOf('testing.md');
  const commands = blocksOf('testing.md').filter(({ language }) => language === 'sh');
  assert.equal(commands.length, 4);
  const cwd = project(t, { ...files, 'tsconfig.json': JSON.stringify(TSCONFIG) });
  await succeed(bin('tsc'), [], { cwd });
  for (const { code: command } of commands) {
    await t.test(command.trim(), async () => {
      await succeed('sh', ['-c', command], { cwd: write(cwd, files) });
      write(cwd, { 'app.ts': files['app.ts'].replace('Hello', 'Goodbye') });
      const { code, stdout, stderr } = await run('sh', ['-c', command], { cwd, env: { NO_COLOR: '1' } });
      assert.equal(code, 1);
      assert.match(stdout + stderr, /Goodbye/);
    });
  }
});

test('the templates compile, escape, and are followed by dev', { skip }, async (t) => {
  const files = filesOf('templates.md');
  const jsx = JSON.parse(blocksOf('templates.md').find(({ language }) => language === 'json').code);
  const compilerOptions = { ...TSCONFIG.compilerOptions, ...jsx };
  const cwd = project(t, { ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) });
  await succeed(bin('tsc'), [], { cwd });
  for (const [module, view] of [
    ['eta.ts', 'views/hello.eta'],
    ['jsx.tsx', 'jsx.tsx'],
  ]) {
    await t.test(module, async (t) => {
      const ask = client(
        (await start(t, process.execPath, [join(ROOT, 'dist/cli/main.js'), 'dev', module], { cwd })).port,
      );
      const response = await ask('/hello/%3Cb%3E');
      assert.match(response.headers.get('content-type'), /^text\/html/);
      assert.match(await response.text(), /<!doctype html>.*<title>Hello<\/title>.*<h1>Hello, &lt;b(>|&gt;)!<\/h1>/s);
      write(cwd, { [view]: files[view].replace('<h1>Hello', '<h1>Welcome') });
      await until(async () => (await textOf(ask('/hello/Ann')).catch(() => '')).includes('Welcome, Ann!'));
    });
  }
});
