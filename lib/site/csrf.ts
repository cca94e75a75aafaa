import type { Middleware } from '../app/registry.js';
import { Forbidden } from '../http/errors.js';
import type { Exchange } from '../http/exchange.js';
import { quote } from '../http/quote.js';

export interface CsrfOptions {
  /** Other origins whose pages may send unsafe requests, such as `https://admin.example.com`. */
  trustedOrigins?: readonly string[];
}

/**
 * Refuses unsafe requests that a browser sends on behalf of another site. Forms need no token.
 * @example use(csrf({ trustedOrigins: ['https://admin.example.com'] }));
 */
export function csrf({ trustedOrigins = [] }: CsrfOptions = {}): Middleware {
  const trusted = new Set([trustedOrigins].flat().map(checkedOrigin));
  return ({ exchange, method }, next) => {
    if (method === 'GET' || method === 'HEAD' || method === 'OPTIONS') return next();
    const origin = exchange.header('origin');
    if (isOwn(exchange, origin) || (origin !== undefined && trusted.has(origin))) return next();
    throw new Forbidden(`A cross-origin ${method}${origin ? ` from ${quote(origin)}` : ''} is refused`);
  };
}

function isOwn(exchange: Exchange, origin: string | undefined): boolean {
  const site = exchange.header('sec-fetch-site');
  // `same-site` is refused too: a sibling subdomain may belong to someone else.
  if (site) return site === 'same-origin' || site === 'none';
  // Browsers send Origin with every unsafe request, so this is some other client, which holds no victim's cookies.
  if (origin === undefined) return true;
  // A proxy that ends TLS makes an https page's request look like http. The reverse has no innocent cause.
  const schemes = exchange.scheme === 'https' ? ['https'] : ['http', 'https'];
  return schemes.some((scheme) => originOf(`${scheme}://${exchange.host}`) === origin);
}

function originOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).origin : undefined;
}

function checkedOrigin(given: string): string {
  const origin = /^https?:\/\/[^/?#*@]+\/?$/i.test(given) ? originOf(given) : undefined;
  if (origin) return origin;
  throw new TypeError(`A trusted origin is a scheme and a host, such as https://example.com; got ${given}`);
}
