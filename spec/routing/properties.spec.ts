import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openapi } from 'dewberry/api';
import fc from 'fast-check';
import { paths, runs, textOver } from '../support/generators.js';
import { quietApp, statusOf } from '../support/hosts.js';

const SYNTAX = [
  'a',
  'b',
  '/',
  '.',
  '^',
  '$',
  '(',
  '(',
  ')',
  ')',
  '(?:',
  '(?<n>',
  '(?=',
  '(?<!',
  '(?P<n>',
  '[',
  '[^',
  ']',
  '-',
  '|',
  '*',
  '+',
  '?',
  '{',
  '}',
  '{2}',
  '{0,99999}',
  '{999999999}',
  '\\',
  '\\1',
  '\\k<n>',
  '\\b',
  '\\c',
  '\\u{',
  '\\p{L}',
  '\\0',
  '\ud83d',
  '😀',
];

test('any text is a route that answers, or is refused at registration with a reason', async () => {
  await fc.assert(
    fc.asyncProperty(textOver(SYNTAX, 9), paths, async (source, path) => {
      const { app } = quietApp();
      let handler;
      try {
        handler = app.get(source, () => 'found');
      } catch (failure) {
        return assert.match(failure.message, /^Invalid regular expression|is refused|Python/);
      }
      assert.ok([200, 404].includes(await statusOf(app.request(`/${encodeURIComponent(path)}`))));
      assert.equal(openapi(app).openapi, '3.1.0');
      try {
        assert.equal(await statusOf(app.request(app.urlFor(handler))), 200);
      } catch (failure) {
        assert.match(failure.message, /^Cannot build a URL/);
      }
    }),
    runs(1500),
  );
});
