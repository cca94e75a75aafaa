import type { IncomingMessage } from 'node:http';
import { BadRequest } from '../http/errors.js';
import { quote } from '../http/quote.js';
import { HOST } from '../request/client.js';

/** The host of an absolute-form target, which outranks the Host header (RFC 9112, 3.2.2). */
export function authorityOf(target: string): string | undefined {
  return target.charCodeAt(0) === 47 ? undefined : /^[a-z][a-z\d+.-]*:\/\/([^/?]*)/i.exec(target)?.[1];
}

/** Refuses what RFC 9112, 3.2 rules out and Node lets through. A proxy in front may have read it another way. */
export function checkTarget({ method, url = '/', rawHeaders }: IncomingMessage): void {
  if (url.includes('#')) throw new BadRequest('A request target cannot hold a fragment: write # as %23');
  if (url.charCodeAt(0) !== 47) checkForm(method, url);
  let hosts = 0;
  for (let at = 0; at < rawHeaders?.length; at += 2) {
    const name = rawHeaders[at];
    if (name?.length === 4 && (name === 'Host' || name.toLowerCase() === 'host')) hosts++;
  }
  if (hosts > 1) throw new BadRequest('A request cannot have two Host headers');
}

function checkForm(method: string | undefined, target: string): void {
  if (target.startsWith('*') && (method !== 'OPTIONS' || target !== '*'))
    throw new BadRequest('The target * stands alone, and only after OPTIONS');
  const authority = authorityOf(target);
  if (authority !== undefined && !(/^https?:/i.test(target) && HOST.test(authority.replace(/:$/, ''))))
    throw new BadRequest(
      `An absolute target is an http or https URL with a host and no user; got ${quote(target.replace(/\/\/[^/]*@/, '//…@'))}`,
    );
}
