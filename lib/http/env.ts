import type { Exchange } from './exchange.js';

/** WSGI's view of a request (PEP 3333). Other keys may be added. */
export interface Env {
  REQUEST_METHOD: string;
  SCRIPT_NAME: string;
  PATH_INFO: string;
  QUERY_STRING: string;
  CONTENT_TYPE: string;
  CONTENT_LENGTH: string;
  SERVER_NAME: string;
  SERVER_PORT: string;
  SERVER_PROTOCOL: string;
  REMOTE_ADDR: string;
  'wsgi.url_scheme': string;
  [header: `HTTP_${string}`]: string | undefined;
  [key: string]: unknown;
}

export function envOf(exchange: Exchange): Env {
  const env: Env = {
    REQUEST_METHOD: exchange.method,
    QUERY_STRING: exchange.query,
    CONTENT_TYPE: exchange.header('content-type') ?? '',
    CONTENT_LENGTH: exchange.header('content-length') ?? '',
    SERVER_PROTOCOL: exchange.protocol(),
    ...placeOf(exchange),
  };
  for (const [name, value] of exchange.request.headers) {
    // X_User would land on the same key as X-User, and so slip past a proxy that strips only the latter.
    if (name.includes('_') || name === 'content-type' || name === 'content-length') continue;
    env[`HTTP_${name.toUpperCase().replaceAll('-', '_')}`] ??= value;
  }
  return env;
}

type Place = Pick<
  Env,
  'SCRIPT_NAME' | 'PATH_INFO' | 'SERVER_NAME' | 'SERVER_PORT' | 'REMOTE_ADDR' | 'wsgi.url_scheme'
> & { HTTP_HOST: string };

/** The keys that a mount or a proxy changes. */
export function placeOf(exchange: Exchange): Place {
  const { host, scheme } = exchange;
  const port = /:(\d+)$/.exec(host);
  return {
    SCRIPT_NAME: exchange.prefix + exchange.scope.mount,
    PATH_INFO: `/${exchange.scope.path}`,
    SERVER_NAME: host.slice(0, port?.index),
    SERVER_PORT: port?.[1] ?? (scheme === 'https' ? '443' : '80'),
    REMOTE_ADDR: exchange.ip,
    HTTP_HOST: host,
    'wsgi.url_scheme': scheme,
  };
}
