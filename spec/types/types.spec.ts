import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bin, run } from '../support/programs.js';

for (const flags of [[], ['--experimentalDecorators']]) {
  test(`the type tests in this folder hold ${flags.join()}`, async () => {
    assert.deepEqual(await run(bin('tsc'), ['-p', 'spec', ...flags]), { code: 0, stdout: '', stderr: '' });
  });
}
