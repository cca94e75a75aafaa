/** Who asked, and by what address they know the app. */
export interface Client {
  ip: string;
  scheme: string;
  host: string;
  /** The path that the outermost app is under: empty, or like `/shop`. */
  prefix: string;
}

/** A name or an address, and perhaps a port: nothing that could change the rest of a URL. */
export const HOST = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;

/** An IPv4 address as itself, though it came through an IPv6 socket. */
export function plainAddress(ip: string): string {
  return ip.startsWith('::ffff:') && ip.includes('.') ? ip.slice(7) : ip;
}
