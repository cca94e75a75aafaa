import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { folder, need, succeed } from './programs.js';

/** A new self-signed certificate for 127.0.0.1, or nothing if the test is skipped for want of openssl. */
export async function certificate(t) {
  const openssl = need(t, ['openssl'], 'openssl');
  if (!openssl) return undefined;
  const base = folder(t);
  const [keyFile, certFile] = [join(base, 'key.pem'), join(base, 'cert.pem')];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1';
  await succeed(openssl, [...request.split(' '), '-keyout', keyFile, '-out', certFile]);
  return { keyFile, certFile, key: readFileSync(keyFile), cert: readFileSync(certFile) };
}
