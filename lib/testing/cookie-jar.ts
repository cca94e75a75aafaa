import { isIP } from 'node:net';
import { parseSetCookie } from 'cookie';

interface Cookie {
  name: string;
  value: string;
  domain: string;
  isHostOnly: boolean;
  path: string;
  expires: number;
  sameSite: string;
}

const MAX_SIZE = 4096;

/** Cookies by RFC 6265 §5.3 and §5.4, with what browsers have added. They count loopback as secure, and so does this. */
export class CookieJar {
  /** In order of creation, which a replacement keeps. */
  readonly #cookies = new Map<string, Cookie>();

  store(line: string, { hostname, pathname }: URL): void {
    const given = parseSetCookie(line, { decode: (text) => text });
    const { name, value = '', secure, maxAge } = given;
    const wanted = given.domain?.replace(/^\./, '').toLowerCase();
    const sameSite = String(given.sameSite ?? 'lax');
    if (name.length + value.length > MAX_SIZE || (wanted && !isWithin(hostname, wanted))) return;
    if (!secure && (sameSite === 'none' || /^__(?:secure|host)-/i.test(name))) return;
    if (/^__host-/i.test(name) && (wanted || given.path !== '/')) return;

    const domain = wanted || hostname;
    const path = given.path?.startsWith('/') ? given.path : pathname.slice(0, pathname.lastIndexOf('/')) || '/';
    const expires = maxAge === undefined ? (given.expires?.getTime() ?? Infinity) : Date.now() + maxAge * 1000;
    const key = [name, domain, path].join(';');
    if (expires <= Date.now()) this.#cookies.delete(key);
    else this.#cookies.set(key, { name, value, domain, isHostOnly: !wanted, path, expires, sameSite });
  }

  /** The `Cookie` header for a request. `withheld` lists the SameSite values that may not go with it. */
  headerFor({ hostname, pathname }: URL, withheld: readonly string[]): string {
    return this.live()
      .filter(({ domain, isHostOnly }) => (isHostOnly ? hostname === domain : isWithin(hostname, domain)))
      .filter(({ path }) => pathname === path || pathname.startsWith(path.endsWith('/') ? path : `${path}/`))
      .filter(({ sameSite }) => !withheld.includes(sameSite))
      .sort((a, b) => b.path.length - a.path.length)
      .map(({ name, value }) => (name ? `${name}=${value}` : value))
      .join('; ');
  }

  live(): Cookie[] {
    return [...this.#cookies.values()].filter(({ expires }) => expires > Date.now());
  }
}

function isWithin(host: string, domain: string): boolean {
  return host === domain || (!isIP(host) && host.endsWith(`.${domain}`));
}
