import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { client, textOf } from '../support/hosts.js';
import { linkedProject, ROOT, run, start } from '../support/programs.js';

const MAIN = join(ROOT, 'dist/cli/main.js');
const HEAD = `import { get } from 'dewberry';\n`;
const routesOf = (name) => `${HEAD}export class ${name} { @get('^${name}$') static list() { return '${name}'; } }`;

async function routes(t, files) {
  const cwd = linkedProject(t, files);
  const { stdout, ...rest } = await run(process.execPath, [MAIN, 'routes', Object.keys(files)[0], '--json'], { cwd });
  return { ...rest, patterns: stdout && JSON.parse(stdout).map(({ pattern }) => pattern) };
}

test('a decorator where none can go gives one line, with its place and the cure', async (t) => {
  for (const [files, line] of [
    [{ 'app.js': routesOf('A') }, /app\.js:2: .*end in \.ts, or call it with the handler/],
    [{ 'app.mjs': `import './a/b.mjs';`, 'a/b.mjs': routesOf('A') }, /a\/b\.mjs:2: .*end in \.mts/],
    [{ 'app.ts': `import './b.js';`, 'b.js': routesOf('A') }, /b\.js:2: Node runs no decorators/],
    [{ 'app.ts': `${HEAD}\n@get('^(a)$')\nfunction home() {}` }, /app\.ts:3: .*static method of a class/],
    [{ 'app.ts': `${HEAD}@get('^$')\r\nexport async function home() {}` }, /app\.ts:2: .*static method/],
    [{ 'app.ts': `${HEAD}@get('^$') const home = () => 1;`, 'package.json': '{}' }, /app\.ts:2: .*static method/],
    [{ 'app.js': `${HEAD}@get('^$')\nfunction home() {}` }, /app\.js:2: .*call it with the handler/],
  ]) {
    const { code, stderr } = await routes(t, files);
    assert.deepEqual([code, stderr.split('\n').length], [1, 2], stderr);
    assert.match(stderr, line);
  }
});

test('another syntax error is not blamed on an @', async (t) => {
  const { stderr } = await routes(t, { 'app.js': '/** @type {1} */ const a = [/x@y/, `\n@media`];\nconst = 1;' });
  assert.match(stderr, /app\.js:3\nconst = 1;/);
});

const UNUSED = {
  'app.ts': `import { get, html, Request } from 'dewberry';
    import { Users } from './users.js'; // Users
    import * as more from './more'
    import { Note } from './note.js';
    get('', (req: Request, note: Note) => html\`<h1>Users \${[{}].map(() => \`more\`)}</h1>\` + 'Users');`,
  'users.ts': routesOf('Users'),
  'more/index.ts': `export * from './posts.js';`,
  'more/posts.ts': routesOf('Posts'),
  'note.ts': 'export type Note = string;',
};

for (const type of ['module', 'commonjs']) {
  test(`with no tsconfig, an unused import keeps its routes in order, and types need no mark: ${type}`, async (t) => {
    const files = { ...UNUSED, 'package.json': JSON.stringify({ type }) };
    assert.deepEqual(await routes(t, files), { code: 0, stderr: '', patterns: ['^Users$', '^Posts$', ''] });
  });
}

test('workers serve the routes of an unused import too', async (t) => {
  const cwd = linkedProject(t, UNUSED);
  const { port } = await start(t, process.execPath, [MAIN, 'serve', 'app.ts', '--workers', '1'], { cwd });
  assert.equal(await textOf(client(port)('/Users')), 'Users');
});

test('a module that is imported for its types is still not run', async (t) => {
  const app = `${HEAD}import { Users } from './users.js'; get('', (): typeof Users | null => null);`;
  assert.deepEqual(await routes(t, { ...UNUSED, 'app.ts': app }), { code: 0, stderr: '', patterns: [''] });
});

test('an import that cannot be kept is named in a warning', async (t) => {
  for (const files of [
    { 'tsconfig.json': '{}' },
    { 'app.ts': `import { T } from 'only-types';\n${UNUSED['app.ts']}` },
  ]) {
    const { patterns, stderr } = await routes(t, { ...UNUSED, ...files });
    assert.deepEqual(patterns, ['']);
    assert.match(stderr, /^dewberry: app\.ts uses nothing from \.\/users\.js.*write import '\.\/users\.js'\n/);
  }
});
