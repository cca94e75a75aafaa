import { createHmac, timingSafeEqual } from 'node:crypto';

/** Cookies with this mark are in users' browsers: a new format needs a new mark, and this one must still open. */
const VERSION = 'v1';

export type Secret = string | Uint8Array;

export interface Sealed {
  json: string;
  /** In seconds since 1970. */
  expires: number;
}

/** `v1.<JSON>.<expiry>.<signature>`, in base64url and decimal. The name is signed too, so cookies cannot be swapped. */
export function seal(name: string, { json, expires }: Sealed, secret: Secret): string {
  const body = `${VERSION}.${Buffer.from(json).toString('base64url')}.${expires}`;
  return `${body}.${sign(name, body, secret)}`;
}

/** What was sealed and by which of the secrets, or `undefined` if the value is forged, damaged or out of date. */
export function unseal(
  name: string,
  value: string,
  secrets: readonly Secret[],
): (Sealed & { key: number }) | undefined {
  const [, body = '', data = '', expiry, signature] = /^(v1\.([\w-]+)\.(\d{1,15}))\.([\w-]{43})$/.exec(value) ?? [];
  if (signature === undefined) return undefined;
  // The text is compared and not its bytes, as base64 has several spellings of one value.
  const key = secrets.findIndex((secret) =>
    timingSafeEqual(Buffer.from(signature), Buffer.from(sign(name, body, secret))),
  );
  const expires = Number(expiry);
  if (key < 0 || expires * 1000 <= Date.now()) return undefined;
  return { json: Buffer.from(data, 'base64url').toString(), expires, key };
}

function sign(name: string, body: string, secret: Secret): string {
  return createHmac('sha256', secret).update(`dewberry-session:${name}=${body}`).digest('base64url');
}

/** Anyone who holds one cookie can guess at the secret offline. */
export function checkSecret(secret: unknown): Secret {
  const advice = 'Make one with: openssl rand -base64 32';
  if (typeof secret !== 'string' && !(secret instanceof Uint8Array)) {
    throw new TypeError(`sessions() needs a secret, or a list of them; got ${typeof secret}. ${advice}`);
  }
  const bytes = Buffer.from(secret);
  if (bytes.length < 32)
    throw new RangeError(`A session secret needs at least 32 bytes; this has ${bytes.length}. ${advice}`);
  if (new Set(bytes).size < 6)
    throw new RangeError(`A session secret must be random; this repeats a few characters. ${advice}`);
  return secret;
}
