import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { linkedProject, ROOT, run } from '../support/programs.js';

test('a host that does not resolve is traced to where it was set', async (t) => {
  const app = `import dns from 'node:dns'; import { app, get } from 'dewberry'; get('^$', () => '');
    dns.lookup = (...args) => setImmediate(args.at(-1), Object.assign(new Error('lookup'), { code: 'ENOTFOUND' }));`;
  const own = `import './app.js'; import { app } from 'dewberry'; import { serve } from 'dewberry/server'; await serve(app);`;
  const cwd = linkedProject(t, { 'app.js': app, 'own.js': own, f: 'host = box.invalid' });
  const serve = [join(ROOT, 'dist/cli/main.js'), 'serve', 'app.js'];
  for (const [args, origin] of [
    [['own.js'], 'HOST'],
    [serve, 'HOST'],
    [[...serve, '--workers=1'], 'HOST'],
    [[...serve, '--metrics-port=0'], 'HOST'],
    [[...serve, '--host=box.invalid'], '--host'],
    [[...serve, '--config-file=f'], 'f:1'],
  ]) {
    const { stderr } = await run(process.execPath, args, { cwd, env: { HOST: origin === 'f:1' ? '' : 'box.invalid' } });
    assert.ok(stderr.includes(`the name is not known. The host comes from ${origin}\n`), stderr);
  }
});
