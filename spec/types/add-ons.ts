import { get, NotFound, post, type Request, status } from 'dewberry';
import { type accepts, clean, expects, resource, services } from 'dewberry/api';
import { type Jsonified, service } from 'dewberry/client';
import { defineConfig, opt } from 'dewberry/config';
import { files } from 'dewberry/site';
import { AGAIN, backoff, withTimeout } from 'dewberry/tasks';
import * as v from 'valibot';
import { z } from 'zod';
import { same } from './equal.js';

const Pair = z.object({ a: z.number(), b: z.number().default(0) });
type Pair = { a: number; b: number };

post(
  '^(a)(b)?$',
  clean(Pair)((req, a, b) => same<[typeof req.data, typeof a, typeof b], [Pair, string, string | undefined]>(true)),
);
post(
  '^(a)$',
  status(201)(
    expects(404)(clean(v.array(v.string()))((req, a) => same<[typeof req.data, typeof a], [string[], string]>(true))),
  ),
);
post('^(a)$', clean(Pair)(status(201)((req, a) => same<[typeof req.data, typeof a], [Pair, string]>(true))));
// @ts-expect-error there is no such field
clean(Pair)((req) => req.data.c);
get('^$', (req) => same<ReturnType<typeof accepts<'json' | 'html'>>, 'json' | 'html' | undefined>(true) && req);

export class Sums {
  @post('^sum$')
  @clean(Pair)
  static sum(req: Request<Pair>) {
    return req.data.a;
  }

  // @ts-expect-error the schema gives something else
  @clean(Pair)
  static wrong(req: Request<string>) {
    return req.data;
  }

  @clean(Pair)
  create(req: Request<Pair>) {
    return req.data;
  }
}

resource('sum', 'sums', new Sums());
resource(
  'a',
  'as',
  { show: (req, id) => same<[typeof req, typeof id], [Request, string]>(true), mark: (_, id) => id.length },
  { member: { mark: 'POST' } },
);
// @ts-expect-error the extra action is missing
resource('a', 'as', { show: () => '' }, { member: { mark: 'POST' } });

const endpoints = services({
  sum: clean(Pair).service(({ a, b }) => a + b),
  find: async (id: number) => (id > 0 ? { at: new Date(), tags: ['a'] } : new NotFound()),
  ping: () => {},
});
const client = service<typeof endpoints>('http://localhost');
const results = [await client.sum({ a: 1 }), await client.find(1), await client.ping()] as const;
same<typeof results, readonly [number, { at: string; tags: string[] }, null]>(true);
// @ts-expect-error the data is missing
client.find();
// @ts-expect-error there is no such service
client.other();
same<
  Jsonified<{ a?: Date; b: 1 | undefined; c(): void; d: [undefined, Set<1>] }>,
  { a?: string; b?: 1; d: [null, Record<string, never>] }
>(true);

const collections = services({ who: () => ({ online: new Set(['ann']), seen: new Map([['ann', new Date()]]) }) });
const who = await service<typeof collections>('http://localhost').who();
same<typeof who, { online: string[]; seen: Record<string, string> }>(true);

const settings = defineConfig({
  port: opt.port({ default: 8000 }),
  mode: opt.string({ choices: ['a', 'b'], default: 'a' }),
  title: opt.string({ default: 'Wiki' }),
  mail: {
    host: opt.hostname({ required: true }),
    ports: opt.list({ of: opt.port() }),
    tags: opt.list({ default: [] }),
    on: opt.boolean(),
  },
}).load({ overrides: { port: 1, mail: { on: true } } });
same<[typeof settings.port, typeof settings.mode, typeof settings.title], [number, 'a' | 'b', string]>(true);
same<
  typeof settings.mail,
  {
    readonly host: string;
    readonly ports: number[] | undefined;
    readonly tags: string[];
    readonly on: boolean | undefined;
  }
>(true);
// @ts-expect-error the default is not one of the choices
opt.string({ choices: ['a'], default: 'b' });
// @ts-expect-error a port is a number
defineConfig({ port: opt.port() }).load({ overrides: { port: '1' } });

declare module 'dewberry/site' {
  interface Session {
    user?: string;
  }
}
get('^$', (req) => same<typeof req.session.user, string | undefined>(true));
get('^assets(?:/(.*))?$', files('public'));

const values = [
  await withTimeout(1, async () => 1),
  await withTimeout(1, () => 1, { fallback: null }),
  await backoff(async () => (Math.random() ? AGAIN : 'x'.trim())),
] as const;
same<typeof values, readonly [number, number | null, string]>(true);

defineConfig({ level: opt.integer({ choices: [1, 2] }) }).override({ level: 1 })();
// @ts-expect-error An override has the option's type.
defineConfig({ level: opt.integer() }).override({ level: '1' });
// @ts-expect-error A list's rules go on its items.
opt.list({ choices: ['a'] });
