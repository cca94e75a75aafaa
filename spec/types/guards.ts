import {
  before,
  error,
  Forbidden,
  type Guard,
  get,
  guard,
  type HTTPError,
  header,
  html,
  json,
  type Modifier,
  named,
  post,
  Redirect,
  type Request,
  route,
  status,
} from 'dewberry';
import { clean, expects } from 'dewberry/api';
import { z } from 'zod';
import { same } from './equal.js';

type User = { name: string; message: string };
type Note = { title: string };
declare const users: Map<string, User>;
declare const req: Request;

const Note = z.object({ title: z.string() });
const signedIn = guard((req) => users.get(req.ip) ?? new Redirect('/login'));
const owner = guard(async (req, id) =>
  id === req.ip ? users.get(id) : [html`No`, json(1), new Response(), new Forbidden(), new Error(), null][0],
);
const local = guard((req) => req.ip === '127.0.0.1');

same<typeof signedIn, Guard<User>>(true);
const given = [signedIn.of(req), owner.of(req), local.of(req)] as const;
same<typeof given, readonly [User, User, true]>(true);

post(
  '^notes/(\\d+)(/x)?$',
  signedIn,
  status(201),
  clean(Note),
  expects(404),
  (req, id, x) =>
    same<
      [typeof req.data, typeof id, typeof x, ReturnType<typeof signedIn.of>],
      [Note, string, string | undefined, User]
    >(true) && signedIn.of(req),
);
post('^(a)$', clean(Note), signedIn, async (req, a) => same<[typeof req.data, typeof a], [Note, string]>(true));
get('^(a)$', signedIn, (req, a) => same<[typeof req, typeof a], [Request, string]>(true));
get(
  '^(a)$',
  signedIn,
  named('a')((req, a) => same<[typeof req, typeof a], [Request, string]>(true)),
);
get(
  '^(a)$',
  signedIn((req, a) => same<[typeof req, typeof a], [Request, string]>(true)),
);
post('^(a)$', signedIn, clean(Note))((req, a) => same<[typeof req.data, typeof a], [Note, string]>(true));
route(['PUT'], '^(a)$', clean(Note), (req, a) => same<[typeof req.data, typeof a], [Note, string]>(true));
error(404, header('a', 'b'), (_, err) => same<typeof err, HTTPError>(true));
error(header('a', 'b'), (_, err) => same<typeof err, HTTPError>(true));
before('^admin/', signedIn);
before(signedIn);
before('^(a)/', signedIn, (_, a) => void same<typeof a, string>(true));

post(
  '^a$',
  guard(() => 1),
  clean(Note),
  (req) => same<typeof req.data, Note>(true),
);

const usual: Modifier[] = [signedIn, header('a', 'b')];
post('^(a)$', ...usual, clean(Note), (req, a) => same<[typeof req.data, typeof a], [Note, string]>(true));

const plain = (req: Request) => req.ip;
// @ts-expect-error only modifiers stand before the handler
get('^a$', plain, plain);
// @ts-expect-error the handler comes last
get('^a$', plain, signedIn);
// @ts-expect-error the schema gives something else
post('^a$', clean(Note), (req: Request<string>) => req.data);
// @ts-expect-error there is no schema
post('^a$', signedIn, (req: Request<Note>) => req.data);
// @ts-expect-error too many arguments
get('^a$', signedIn, (_: Request, a: string) => a);

@signedIn
@header('Cache-Control', 'no-store')
@expects(404)
export class Account {
  @get('^account/(\\d+)$', owner)
  static show(req: Request, id: string) {
    return signedIn.of(req).name + id;
  }

  @get('^a$', signedIn)
  @get('^b$', status(201))
  @error(404, status(200))
  @before(signedIn)
  static few() {}

  @owner
  @post('^notes$', clean(Note), status(201))
  save(req: Request<Note>) {
    return req.data.title;
  }

  // @ts-expect-error the schema gives something else
  @post('^notes$', clean(Note))
  wrong(req: Request<string>) {
    return req.data;
  }
}

@clean(Note)
export class Notes {}
