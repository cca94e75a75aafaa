import assert from 'node:assert/strict';
import { test } from 'node:test';
import { channel, remote } from 'dewberry/bus';

test('a channel carries a Set and a Map as a response does, and refuses what would arrive empty', async () => {
  const news = channel('values');
  const values = news.subscribe();
  await assert.rejects(news.publish({ failure: new Error('lost') }), /no content that JSON can show/);
  await news.publish({ online: new Set(['ann']), seen: new Map([['ann', 1]]) });
  assert.deepEqual((await values.next()).value, { online: ['ann'], seen: { ann: 1 } });
  await values.return();
});

test('a server is not chosen for one call', async () => {
  await assert.rejects(remote('math').sum({}, { server: 'a' }), /remote\(topic, \{ server \}\)/);
});
