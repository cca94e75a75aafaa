import { DeadEnd } from './errors.js';
import { discard, type Incoming } from './fetch.js';

/** The Fetch Standard's limit, for a GET or HEAD. */
const MAX_HOPS = 20;

/**
 * Follows the redirects of a GET or HEAD as fetch does. fetch itself would carry all but a few of the caller's headers
 * to another origin, so `ask` is told whether the chain is still at home. Once it has left, it never is again: another
 * origin must not choose what is asked with the caller's credentials.
 */
export async function follow(first: URL, ask: (url: URL, atHome: boolean) => Promise<Incoming>): Promise<Incoming> {
  let [url, atHome] = [first, true];
  for (let hops = 0; ; hops++) {
    const response = await ask(url, atHome);
    if (![301, 302, 303, 307, 308].includes(response.status) || !response.headers.has('location')) return response;
    discard(response);
    const target = locationOf(response, url);
    if (!target) throw new DeadEnd('it was redirected to something other than an http or https URL');
    if (target.username || target.password) throw new DeadEnd('it was redirected to a URL with a password');
    if (hops === MAX_HOPS) throw new DeadEnd('redirect count exceeded');
    atHome &&= target.origin === url.origin;
    url = target;
  }
}

/** Where any other method goes next. Not by a 301 or 302: clients turn it into a GET, and the data would be dropped. */
export function targetOf(response: Incoming, base: URL): URL | undefined {
  return [303, 307, 308].includes(response.status) ? locationOf(response, base) : undefined;
}

function locationOf({ headers }: Incoming, base: URL): URL | undefined {
  // A header has a character for each byte, and servers do send unescaped UTF-8.
  const location = headers.get('location')?.replace(/[\x80-\xff]+/g, (run) => Buffer.from(run, 'latin1').toString());
  if (location === undefined || !URL.canParse(location, base.href)) return undefined;
  const target = new URL(location, base);
  return /^https?:$/.test(target.protocol) ? target : undefined;
}
