import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { client, textOf, until } from '../support/hosts.js';
import { folder, linkedProject, ROOT, run, start, write } from '../support/programs.js';

const MAIN = join(ROOT, 'dist/cli/main.js');
const APP = `import { get } from 'dewberry'; get('^$', () => process.env.WORD + ' ' + process.env.KEPT);`;
const says = ({ port }, text) => until(async () => (await textOf(client(port)('/')).catch(() => '')) === text);

test('dev follows a .env that the app loads, or that Node was given', async (t) => {
  for (const [app, flags] of [
    [`process.loadEnvFile(); ${APP}`, []],
    [APP, ['--env-file=.env']],
  ]) {
    const cwd = linkedProject(t, { 'app.js': app, '.env': 'WORD=one\nKEPT=file' });
    const server = await start(t, process.execPath, [...flags, MAIN, 'dev', 'app.js'], { cwd, env: { KEPT: 'shell' } });
    await says(server, 'one shell');
    write(cwd, { '.env': 'WORD=two\nKEPT=file' });
    await says(server, 'two shell');
    assert.doesNotMatch(server.output, /nothing has loaded/);
  }
});

test('dev does not load .env unasked, and says how to', async (t) => {
  const cwd = linkedProject(t, { 'app.js': APP, '.env': 'WORD=one' });
  const server = await start(t, process.execPath, [MAIN, 'dev', 'app.js'], { cwd });
  await says(server, 'undefined undefined');
  await until(() => /nothing has loaded \.env.*process\.loadEnvFile\(\)/.test(server.output));
});

test('dev restarts for templates and for what --watch names, and for nothing else', async (t) => {
  const outside = folder(t);
  const cwd = linkedProject(t, { 'app.js': APP, '.words': '', 'views/old.txt': '', 'data/a/old.txt': '' });
  const flags = ['*.md', '.words', outside, 'data/**/*.{yml,yaml}'].flatMap((extra) => ['--watch', extra]);
  const server = await start(t, process.execPath, [MAIN, 'dev', ...flags, 'app.js'], { cwd });
  const names = [
    'views/a.ejs',
    'views/a.eta',
    '.env.local',
    'views/a.md',
    '.words',
    'data/a/b.yaml',
    `../${outside.split('/').at(-1)}/x.bin`,
  ];
  for (const name of names) {
    write(cwd, { [name]: 'x', 'views/a.yml': 'x', 'data/a/b.txt': 'x', '.env.swp': 'x', 'views/.a.md': 'x' });
    await until(() => server.output.split(`Restarting, as ${name} has changed`)[1]?.includes('http://'), name);
  }
  assert.doesNotMatch(server.output, /a\.yml|b\.txt|swp|\.a\.md/);
});

test('--watch refuses what names nothing', async (t) => {
  const cwd = linkedProject(t, { 'app.js': APP });
  for (const extra of ['md', 'none/*.md']) {
    const { code, stderr } = await run(process.execPath, [MAIN, 'dev', 'app.js', '--watch', extra], { cwd });
    assert.equal(code, 1);
    assert.match(stderr, /^dewberry: --watch \S+ names nothing: give a file, a folder, or a glob.*\n$/);
  }
});
