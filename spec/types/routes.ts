import {
  before,
  type Captures,
  error,
  get,
  type HTTPError,
  header,
  named,
  type Request,
  route,
  status,
  unsafe,
} from 'dewberry';
import { same } from './equal.js';

type Maybe = string | undefined;

same<Captures<'^$'>, []>(true);
same<Captures<'^a/(\\d+)/(.+)$'>, [string, string]>(true);
same<Captures<'^docs(?:/(\\d+))?/?$'>, [Maybe]>(true);
same<
  Captures<'(a)?(b)*(c)+(d){0,2}(e){1,2}(f){0}(g)+?(h)??'>,
  [Maybe, Maybe, string, Maybe, string, Maybe, string, Maybe]
>(true);
same<Captures<'^(cat|dog)s?$'>, [string]>(true);
same<Captures<'^((a)|(b))(c)$'>, [string, Maybe, Maybe, string]>(true);
same<Captures<'^(a)$|^(b)$'>, [Maybe, Maybe]>(true);
same<Captures<'(a(b(c)))?'>, [Maybe, Maybe, Maybe]>(true);
same<Captures<'\\((a)\\)\\|\\\\(b)\\?'>, [string, string]>(true);
same<Captures<'[(|)][\\](]([^)]+)'>, [string]>(true);
same<Captures<'(?=(a))(?!(b))(?<=(c))(?<!(d))'>, [string, Maybe, string, Maybe]>(true);
same<Captures<'(?<year>\\d{4})(?<rest>.+)?'>, [string, Maybe]>(true);
same<Captures<RegExp>, string[]>(true);
same<Captures<string>, string[]>(true);
same<Captures<`^${string}/(a)`>, string[]>(true);

get('^(a)(b)?$', (req, a, b) => same<[typeof req, typeof a, typeof b], [Request, string, Maybe]>(true));
get('^(a)(b)?$')((req, a, b) => same<[typeof req, typeof a, typeof b], [Request, string, Maybe]>(true));
get(/(a)(b)/, (_, a, b) => same<[typeof a, typeof b], [string, string]>(true));
get(unsafe('(a+)+\\1(b)?'), (_, a, b) => same<[typeof a, typeof b], [string, Maybe]>(true));
route(['GET'], '^(a)?$', (_, a) => same<typeof a, Maybe>(true));
before('^(a)/', (_, a) => void same<typeof a, string>(true));
before((req) => void same<typeof req, Request>(true));
error(404, (_, err) => same<typeof err, HTTPError>(true));
error()((_, err) => same<typeof err, HTTPError>(true));

get(
  '^(a)(b)?$',
  header('a', 'b')((req, a, b) => same<[typeof req, typeof a, typeof b], [Request, string, Maybe]>(true)),
);
get('^(a)(b)?$', named('n')(status(201)((_, a, b) => same<[typeof a, typeof b], [string, Maybe]>(true))));
get('^(a)(b)?$')(status(201)((_, a, b) => same<[typeof a, typeof b], [string, Maybe]>(true)));
const kept = status(201)((_: Request, a: string) => a.length);
same<typeof kept, (req: Request, a: string) => number>(true);

// @ts-expect-error too many arguments
get('^(a)$', (_: Request, a: string, b: string) => a + b);
// @ts-expect-error the group may not take part
get('^(a)?$', (_: Request, a: string) => a);
// @ts-expect-error the same, through a modifier
get('^(a)?$', kept);
// @ts-expect-error the same, in the curried spelling
get('^(a)?$')(kept);
// @ts-expect-error a capture is text
get('^(\\d+)$', (_: Request, id: number) => id);

declare module 'dewberry' {
  interface State {
    user?: string;
  }
}
get('^$', (req) => same<typeof req.state.user, Maybe>(true));

export class Site {
  @header('a', 'b')
  @get('^(a)(b)?$')
  @status(201)
  static fits(_: Request, a: string, b?: string) {
    return a + b;
  }

  @get('^(a)$')
  @error(404)
  fewer() {}

  @before
  static guard(_: Request) {}

  // @ts-expect-error too many arguments
  @get('^(a)$')
  static many(_: Request, a: string, b: string) {
    return a + b;
  }

  // @ts-expect-error the group may not take part
  @get('^(a)?$')
  @status(201)
  careless(_: Request, a: string) {
    return a;
  }
}
