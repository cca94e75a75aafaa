import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { folder, launch, ROOT, write } from './programs.js';
import { freePort } from './servers.js';

/** Starts examples/nginx.conf before two instances, with TLS on `port` and without on `plainPort`. */
export async function startNginx(t, nginx, tls, [first, second]) {
  const cwd = folder(t);
  const [port, plainPort] = [await freePort(), await freePort()];
  const example = readFileSync(join(ROOT, 'examples/nginx.conf'), 'utf8')
    .replace(':8001', `:${first.port}`)
    .replace(':8002', `:${second.port}`)
    .replace('listen 443 ssl;', `listen 127.0.0.1:${port} ssl; listen 127.0.0.1:${plainPort};`)
    .replace('/etc/ssl/site/cert.pem', tls.certFile)
    .replace('/etc/ssl/site/key.pem', tls.keyFile);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${cwd}/temp;`)
    .join('');
  write(cwd, {
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; error_log stderr; events {} http { access_log off; ${folders}\n${example}}`,
  });
  const proxy = launch(t, nginx, ['-p', cwd, '-c', 'nginx.conf', '-e', 'stderr']);
  return { port, plainPort, proxy };
}
