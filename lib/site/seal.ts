import { Buffer } from 'node:buffer';
import { createHmac, createSecretKey, type KeyObject, timingSafeEqual } from 'node:crypto';

/** Cookies with this mark are in users' browsers: a new format needs a new mark, and this one must still open. */
const VERSION = 'v1';

/** Room for the two signatures that are compared, each of which fills it. */
const GIVEN = Buffer.alloc(43);
const RIGHT = Buffer.alloc(43);

export interface Sealed {
  json: string;
  /** In seconds since 1970. */
  expires: number;
}

/** `v1.<JSON>.<expiry>.<signature>`, in base64url and decimal. The name is signed too, so cookies cannot be swapped. */
export function seal(name: string, { json, expires }: Sealed, secret: KeyObject): string {
  const body = `${VERSION}.${Buffer.from(json).toString('base64url')}.${expires}`;
  return `${body}.${sign(name, body, secret)}`;
}

/** What was sealed and by which of the secrets, or `undefined` if the value is forged, damaged or out of date. */
export function unseal(
  name: string,
  value: string,
  secrets: readonly KeyObject[],
): (Sealed & { key: number }) | undefined {
  const match = /^(v1\.([\w-]+)\.(\d{1,15}))\.([\w-]{43})$/.exec(value);
  if (!match) return undefined;
  const expires = Number(match[3]);
  // The text is compared and not its bytes, as base64 has several spellings of one value.
  GIVEN.write(match[4] ?? '', 'latin1');
  const key = secrets.findIndex((secret) => {
    RIGHT.write(sign(name, match[1] ?? '', secret), 'latin1');
    return timingSafeEqual(GIVEN, RIGHT);
  });
  if (key < 0 || expires * 1000 <= Date.now()) return undefined;
  return { json: Buffer.from(match[2] ?? '', 'base64url').toString(), expires, key };
}

function sign(name: string, body: string, secret: KeyObject): string {
  return createHmac('sha256', secret).update(`dewberry-session:${name}=${body}`).digest('base64url');
}

/** Anyone who holds one cookie can guess at the secret offline. */
export function keyOf(secret: unknown): KeyObject {
  const advice = 'Make one with: openssl rand -base64 32';
  if (typeof secret !== 'string' && !(secret instanceof Uint8Array)) {
    throw new TypeError(`sessions() needs a secret, or a list of them; got ${typeof secret}. ${advice}`);
  }
  const bytes = Buffer.from(secret);
  if (bytes.length < 32)
    throw new RangeError(`A session secret needs at least 32 bytes; this has ${bytes.length}. ${advice}`);
  if (new Set(bytes).size < 6)
    throw new RangeError(`A session secret must be random; this repeats a few characters. ${advice}`);
  return createSecretKey(bytes);
}
