import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bin, ROOT, write } from '../support/programs.js';
import { printTable } from './harness.js';

export function types() {
  const route = (index) =>
    `get('^section${index}/items/(\\\\d+)(?:/([a-z-]+))?$', (_, id, slug) => id.length + (slug?.length ?? 0));`;
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    skipLibCheck: true,
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    paths: { dewberry: [join(ROOT, 'dist/app/index.d.ts')] },
  };
  const folder = write(mkdtempSync(join(tmpdir(), 'dewberry-bench-')), {
    'routes.mts': `import { get } from 'dewberry';\n${Array.from({ length: 1000 }, (_, index) => route(index)).join('\n')}`,
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  });
  try {
    const started = performance.now();
    execFileSync(bin('tsc'), ['-p', folder], { stdio: 'inherit' });
    printTable(
      'type check',
      ['seconds'],
      [['a file of 1,000 routes', ((performance.now() - started) / 1000).toFixed(1)]],
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}
