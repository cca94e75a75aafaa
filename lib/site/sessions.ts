import { stringifySetCookie } from 'cookie';
import type { Middleware } from '../app/registry.js';
import { Request } from '../request/request.js';
import type { CookieOptions } from '../request/response.js';
import { checkSecret, seal, unseal } from './seal.js';

/**
 * What the application keeps in the cookie. The client can read it, and cannot change it.
 * @example declare module 'dewberry/site' { interface Session { user?: string } }
 */
export interface Session {
  [name: string]: unknown;
}

declare module '../request/request.js' {
  interface Request<Data> {
    /** Needs `use(sessions(...))`. Change it to save it; assign `{}` to end it. */
    session: Session;
  }
}

export interface SessionOptions {
  /** At least 32 random bytes. Of a list, the first signs and any verifies. */
  secret: string | Uint8Array | readonly (string | Uint8Array)[];
  /** The cookie's name. The default is `session`. */
  name?: string;
  /** How many seconds a session lasts after its last change. The default is 14 days. */
  maxAge?: number;
  cookie?: Omit<CookieOptions, 'maxAge' | 'expires'>;
}

/** Browsers drop a cookie whose name and value are longer, and say nothing. */
const MAX_COOKIE = 4096;

function unavailable(): never {
  throw new Error('req.session needs use(sessions({ secret })), ahead of whatever reads it');
}

Object.defineProperty(Request.prototype, 'session', { get: unavailable, set: unavailable, configurable: true });

/**
 * Keeps `req.session` in a signed cookie.
 * @example use(sessions({ secret: [process.env.SECRET, process.env.OLD_SECRET] }));
 */
export function sessions(options: SessionOptions): Middleware {
  const { secret, name = 'session', maxAge = 14 * 86_400, cookie } = options ?? {};
  const [first, ...older] = [secret].flat();
  const signer = checkSecret(first);
  const secrets = [signer, ...older.map(checkSecret)];
  if (!(Number.isInteger(maxAge) && maxAge > 0 && maxAge < 2 ** 31)) {
    throw new RangeError(`A session's maxAge is a whole number of seconds, above 0; got ${maxAge}`);
  }
  stringifySetCookie({ ...cookie, name, value: '' }); // A bad name or option throws now, not at the first login.

  return async (req, next) => {
    let opened: ReturnType<typeof unseal>;
    let session: Session | undefined;
    const get = (): Session => {
      if (session) return session;
      opened = unseal(name, req.cookies[name] ?? '', secrets);
      session = Object.assign(Object.create(null), JSON.parse(opened?.json ?? '{}')) as Session;
      return session;
    };
    const set = (value: unknown): void => {
      if (typeof value !== 'object' || Array.isArray(value))
        throw new TypeError('A session is an object; assign {} to end it');
      get();
      session = Object.assign(Object.create(null), value);
    };

    const outer = Object.getOwnPropertyDescriptor(req, 'session');
    Object.defineProperty(req, 'session', { get, set, configurable: true });
    const reply = await next();
    if (outer) Object.defineProperty(req, 'session', outer);
    if (!session) return reply;

    reply.headers.vary('Cookie');
    // What a crash leaves behind is half of a change, such as a login whose last check never ran.
    if (req.crashed) return reply;
    const json = JSON.stringify(session);
    const unchanged = json === opened?.json;
    const now = Math.floor(Date.now() / 1000);
    if (json === '{}') {
      if (opened) req.response.deleteCookie(name, cookie);
    } else if (!unchanged || opened?.key !== 0) {
      const expires = opened && unchanged ? opened.expires : now + maxAge;
      const value = seal(name, { json, expires }, signer);
      const size = name.length + value.length;
      if (size > MAX_COOKIE) {
        throw new RangeError(
          `The session is too large for a cookie: ${size} bytes of ${MAX_COOKIE}. Keep an id in it, and the rest elsewhere`,
        );
      }
      req.response.setCookie(name, value, { ...cookie, maxAge: expires - now });
    }
    return reply;
  };
}
