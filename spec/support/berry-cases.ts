import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { asForm } from './hosts.js';

/** A host that cannot send a status above `highest` sends 500. */
export async function assertBerryAnswers(ask, highest = 999) {
  const lines = readFileSync(new URL('../app/berry.jsonl', import.meta.url), 'utf8')
    .trim()
    .split('\n');
  assert.ok(lines.length > 0);
  for (const { method, url, body, expect } of lines.map((line) => JSON.parse(line))) {
    const response = await ask(url, body === undefined ? { method } : asForm(body));
    const text = await response.text();
    const pick = (wanted, read) => wanted && Object.fromEntries(Object.keys(wanted).map((key) => [key, read(key)]));
    const found = {
      status: response.status,
      type: response.headers.get('content-type')?.split(';')[0],
      text,
      headers: pick(expect.headers, (name) => response.headers.get(name)),
      json: pick(expect.json, (key) => JSON.parse(text)[key]),
    };
    assert.deepEqual(
      { url, ...pick(expect, (key) => found[key]) },
      { url, ...expect, ...(expect.status > highest && { status: 500 }) },
    );
  }
}
