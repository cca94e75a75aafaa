import type { Middleware } from '../app/registry.js';
import { type Client, HOST } from '../request/client.js';
import type { Exchange } from '../request/exchange.js';
import { addressOf, elementsOf, listOf } from './forwarding.js';
import { parseTrust, type Trust, type Trusts, trustsOf } from './trust.js';

export interface ProxyOptions {
  /** Read `Forwarded` in place of `X-Forwarded-For`, `-Proto` and `-Host`. */
  forwarded?: boolean;
  /** The scheme that clients use, whatever a proxy says. */
  urlScheme?: 'http' | 'https';
  /** The path that clients see the site under, whether or not the proxy takes it off. */
  urlPrefix?: string;
}

/**
 * Believes what these proxies say of the client's address, scheme, host and prefix. Put it first.
 * @example use(trustProxy(['10.0.0.0/8']));
 */
export function trustProxy(proxies: Trust | string, options: ProxyOptions = {}): Middleware {
  const trust = parseTrust(String(proxies));
  if (trust === undefined) {
    throw new TypeError(
      `trustProxy() takes a number of hops, or addresses, CIDR ranges, loopback and unix; got ${proxies}`,
    );
  }
  const { urlScheme, urlPrefix } = options;
  if (urlScheme !== undefined && !/^https?$/.test(urlScheme))
    throw new TypeError(`urlScheme must be http or https; got ${urlScheme}`);
  if (urlPrefix !== undefined && prefixOf(urlPrefix) === undefined)
    throw new TypeError(`urlPrefix must be a path such as /shop; got ${urlPrefix}`);
  const forward = forwarder(trust, options);
  return ({ exchange }, next) => {
    const { rawPath, scope } = exchange;
    forward(exchange);
    if (exchange.rawPath !== rawPath) scope.follow();
    exchange.enter(scope);
    return next();
  };
}

/** Makes the function that tells a request where its client really is. */
export function forwarder(
  trust: Trust,
  { forwarded, urlScheme, urlPrefix }: ProxyOptions,
): (exchange: Exchange) => void {
  const trusts = trustsOf(trust);
  const prefix = urlPrefix === undefined ? undefined : prefixOf(urlPrefix);
  return (exchange) => {
    const direct = exchange.direct();
    const said = trusts(direct.ip, 0) ? testimony(exchange, trusts, forwarded === true) : {};
    const kept =
      prefix && `${exchange.rawPath}/`.startsWith(`${prefix}/`) && direct.prefix === '' && !exchange.scope?.mount;
    if (kept) {
      exchange.rawPath = exchange.rawPath.slice(prefix.length);
      direct.prefix = prefix;
    }
    exchange.client = {
      ip: said.ip ?? direct.ip,
      scheme: urlScheme ?? said.scheme ?? direct.scheme,
      host: said.host ?? direct.host,
      prefix: (kept ? '' : (prefix ?? said.prefix ?? '')) + direct.prefix,
    };
  };
}

/** Walks outwards while the proxies are trusted. The last of them saw the client, and what it wrote is the truth. */
function testimony(exchange: Exchange, trusts: Trusts, standard: boolean): Partial<Client> {
  const elements = standard ? elementsOf(exchange.header('forwarded')) : [];
  const read = (name: string): (string | undefined)[] =>
    standard && name !== 'prefix'
      ? elements.map((pairs) => pairs.get(name))
      : listOf(exchange.header(`x-forwarded-${name}`));
  const chain = read('for');
  let hop = 0;
  while (hop + 1 < chain.length && trusts(addressOf(chain[hop] ?? ''), hop + 1)) hop++;
  // A proxy may pass on a header without adding to it, so its list can be the shorter.
  const pick = (name: string): string =>
    read(name)
      .slice(0, hop + 1)
      .at(-1) ?? '';
  const [scheme, host] = [pick('proto').toLowerCase(), pick('host')];
  return {
    ip: chain.length > 0 ? addressOf(chain[hop] ?? '') : undefined,
    scheme: scheme === 'http' || scheme === 'https' ? scheme : undefined,
    host: HOST.test(host) && URL.canParse(`http://${host}`) ? host : undefined,
    prefix: prefixOf(pick('prefix')),
  };
}

/** `/shop` or `''`. Nothing passes that could turn a link into one to another host, or out of the prefix. */
export function prefixOf(text: string): string | undefined {
  const segments = text.replace(/^\/|\/$/g, '').split('/');
  if (text === '' || text === '/') return '';
  const isPlain = (segment: string): boolean =>
    /^(?:[\w.~!$&()*+;=:@-]|%[\da-f]{2})+$/i.test(segment) && !/^(?:\.|%2e){1,2}$/i.test(segment);
  return segments.every(isPlain) ? `/${segments.join('/')}` : undefined;
}
