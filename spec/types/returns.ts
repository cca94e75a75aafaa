import { get, NotFound, post, type Request } from 'dewberry';
import { clean, returns } from 'dewberry/api';
import { z } from 'zod';
import { same } from './equal.js';

const Note = z.object({ id: z.number(), kind: z.enum(['a', 'b']) });

post('^(a)$', clean(Note), returns(Note), (req, a) => (same<typeof a, string>(true) ? req.data : new NotFound()));
get('^$', returns(Note), async () => ({ id: 1, kind: 'a' }));
get('^$', returns(Note), returns(null, 204), () => (Math.random() ? { id: 1, kind: 'b' } : undefined));
get('^$', returns(z.array(Note)), (req) => [{ id: req.path.length, kind: 'a' }]);
get('^$', clean(Note), (req): unknown => req.data);
get('^$', returns(null, 204), () => {});
get('^$', returns(Note, 404), () => 'anything');
get(
  '^(a)$',
  returns(z.string())((_req, a) => a.trim()),
);
// @ts-expect-error the id is a number
get('^$', returns(Note), () => ({ id: '1', kind: 'a' }));
// @ts-expect-error there is no body
get('^$', returns(null, 204), async () => 1);
// @ts-expect-error the same, as a call
returns(Note)(() => 1);

@returns(Note)
export class Notes {
  @get('^$')
  @returns(z.number())
  static right(_req: Request) {
    return 1;
  }

  // @ts-expect-error as a decorator
  @returns(Note)
  static wrong() {
    return 1;
  }

  // @ts-expect-error as a decorator's argument
  @get('^$', returns(Note))
  static other() {
    return 1;
  }
}
