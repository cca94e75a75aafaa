// Makes the README's picture: npm run picture
import { join } from 'node:path';
import { test } from 'node:test';
import { browserPage } from './browser.js';
import { linkedProject, ROOT, start } from './programs.js';

const APP = `import { get, html } from 'dewberry';

const notes = new Map([['1', '{ "title": "Buy milk" }']]);

get('^notes/(\\\\d+)$', (req, id) => {
  const note = JSON.parse(notes.get(id) ?? 'null');
  return html\`<h1>\${note.title}</h1>\`;
});
`;

test('examples/debug-page.png', async (t) => {
  const page = await browserPage(t);
  const cwd = linkedProject(t, { 'app.ts': APP });
  const { url } = await start(t, process.execPath, [join(ROOT, 'dist/cli/main.js'), 'dev', 'app.ts'], { cwd });
  await page.setViewportSize({ width: 860, height: 560 });
  await page.goto(`${url}/notes/2`);
  await page.screenshot({ path: join(ROOT, 'examples/debug-page.png') });
});
