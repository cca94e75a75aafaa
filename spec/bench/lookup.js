import assert from 'node:assert/strict';
import { createApp } from '../../dist/app/index.js';
import { median, printTable } from './harness.js';

const SIZES = [10, 1000, 10_000];
const LOOKUPS = 300_000;
const spread = (size, count) => Array.from({ length: count }, (_, step) => (size - 1 - ((step * 7919) % size)) % size);

/** Each gives, for a table's size, the paths to look up in turn. */
const CASES = [
  ['a hit on the last route', true, (size) => [`section${size - 1}/items/42`]],
  ['hits on ten routes across the table', true, (size) => spread(size, 10).map((index) => `section${index}/items/42`)],
  ['hits on every route in turn', true, (size) => spread(size, size).map((index) => `section${index}/items/42`)],
  ['a miss that shares no prefix', false, () => ['no/such/page']],
  ['a miss at the end of the last route', false, (size) => [`section${size - 1}/items/x`]],
];

export function lookup() {
  const registries = SIZES.map((size) => {
    const app = createApp();
    for (let index = 0; index < size; index++) app.get(`^section${index}/items/(\\d+)$`, () => '');
    return app.registry;
  });
  const rows = CASES.map(([title, hits, pathsFor]) => {
    const times = SIZES.map(() => []);
    for (let round = 0; round < 15; round++) {
      for (const [column, registry] of registries.entries()) {
        // Paths come off a socket as flat strings, not as the joined pieces that a template makes.
        const paths = pathsFor(SIZES[column]).map((path) => Buffer.from(path).toString('latin1'));
        let found = 0;
        const started = performance.now();
        for (let turn = 0; turn < LOOKUPS; turn++) {
          const path = paths[turn % paths.length];
          if (registry.find('GET', path) ?? registry.allowed('GET', path)) found++;
        }
        times[column].push(((performance.now() - started) * 1e6) / LOOKUPS);
        assert.equal(found, hits ? LOOKUPS : 0);
      }
    }
    const medians = times.map(median);
    return [title, ...medians.map((ns) => ns.toFixed(0)), (medians.at(-1) / medians[0]).toFixed(2)];
  });
  printTable('lookup, ns', ['10 routes', '1,000', '10,000', 'last ÷ first'], rows);
}
