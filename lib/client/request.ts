import { stringifyJson } from '../http/json.js';
import { type BackoffOptions, backoff } from '../tasks/backoff.js';
import { checkTime } from '../tasks/delay.js';
import { TimeoutError, withTimeout } from '../tasks/timeout.js';
import { urlOf } from './address.js';
import { DeadEnd, NetworkError, ResponseError } from './errors.js';
import type { Fetch, Incoming } from './fetch.js';
import { follow, targetOf } from './redirects.js';

export interface RequestOptions extends Pick<BackoffOptions, 'interval' | 'maxInterval' | 'jitter' | 'signal'> {
  /** The default is POST with data, and GET without. */
  method?: string;
  headers?: RequestInit['headers'];
  /** Milliseconds for each attempt, its body included. The default is 30,000, and `Infinity` is no limit. */
  timeout?: number;
  /** How many more attempts may follow a network failure or a 408, 429, 502, 503 or 504. The default is 0. */
  retries?: number;
  /** Says that a POST or PATCH may be repeated even though it may have arrived. */
  idempotent?: boolean;
  /** Sent as `X-Request-Id`. For `service`, the default is the id of the current request. */
  requestId?: string;
  /**
   * Used in place of the global `fetch`, for a private CA or a proxy. It must pass all of `init` on.
   * @example { fetch: (url, init) => undici.fetch(url, { ...init, dispatcher }) }
   */
  fetch?: Fetch;
}

export interface Answer {
  response: Incoming;
  text: string;
  /** The JSON value, or else the text; `undefined` if there is none. */
  body: unknown;
}

const TRANSIENT = [408, 429, 502, 503, 504];
/** Failures that come before a byte is sent. */
const UNSENT = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT'];
const MAX_REDIRECTS = 5;

/**
 * Sends JSON and gives the JSON that comes back. Throws `ResponseError` for a refusal, and `NetworkError` for no answer.
 * @example const note = await request<Note>(`${base}/notes`, { title: 'Hello' }, { timeout: 2000 });
 */
export async function request<Result = unknown>(
  url: string | URL,
  data?: unknown,
  options: RequestOptions = {},
): Promise<Result> {
  const { body } = await send(urlOf(url), data === undefined ? undefined : jsonOf(data), options);
  return body as Result; // The caller vouches for the type.
}

/** Makes attempts until one gives a 2xx. */
export async function send(
  url: URL,
  json: string | undefined,
  options: RequestOptions,
  redirects = 0,
): Promise<Answer> {
  const { timeout = 30_000, retries = 0, interval, maxInterval = 30_000, jitter, signal, requestId } = options;
  checkTime('timeout', timeout);
  const { fetch = globalThis.fetch } = options;
  if (typeof fetch !== 'function') throw new TypeError('fetch must be a function of (url, init)');
  const method = options.method?.toUpperCase() ?? (json === undefined ? 'GET' : 'POST');
  const idempotent = options.idempotent ?? ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'].includes(method);
  const headers = headersOf(options.headers, json, requestId);
  const what = `${method} ${url.origin}${url.pathname}`;
  if (url.username || url.password)
    throw new TypeError(`${what} has a password in its URL: send an Authorization header`);
  // Bun's Request allows it, and its fetch then fails as if the network had.
  if (json !== undefined && (method === 'GET' || method === 'HEAD'))
    throw new TypeError(`${what} cannot have a body: put the data in the query, or use another method`);

  const attempt = async (stop: AbortSignal): Promise<Answer> => {
    // Throws for a request that cannot be made, which is no failure of the network.
    new Request(url, { method, body: json });
    const exchange = async (own: AbortSignal): Promise<[Incoming, string]> => {
      const ask = async (at: URL, atHome: boolean): Promise<Incoming> =>
        fetch(at.href, {
          method,
          headers: atHome ? headers : headersOf(undefined, json, requestId),
          body: json,
          redirect: 'manual',
          signal: own,
        });
      // Were a POST's redirect followed in the same attempt, a failure there would look as if it had never been sent.
      const response = await (method === 'GET' || method === 'HEAD' ? follow(url, ask) : ask(url, true));
      return [response, await response.text()];
    };
    const [response, text] = await withTimeout(timeout, exchange, { signal: stop }).catch((cause) => {
      // The URL is sound, so it was taken for a Request.
      if (options.fetch && Object(cause).code === 'ERR_INVALID_URL')
        throw new TypeError('fetch is called with (url, init), not a Request: for an app, give app.request', { cause });
      throw new NetworkError(what, cause, cause instanceof TimeoutError);
    });
    const answer = { response, text, body: bodyOf(what, response, text) };
    if (response.ok || (redirects < MAX_REDIRECTS && targetOf(response, url))) return answer;
    throw new ResponseError(what, response, text, answer.body);
  };
  const retryIf = (failure: unknown): boolean | number => {
    if (failure instanceof NetworkError)
      return !(failure.cause instanceof DeadEnd) && (idempotent || UNSENT.includes(failure.code ?? ''));
    if (!(failure instanceof ResponseError) || !idempotent || !TRANSIENT.includes(failure.status)) return false;
    const wait = retryAfter(failure.headers.get('retry-after'));
    return wait <= maxInterval && wait;
  };

  const answer = await backoff(attempt, { retries, retryIf, interval, maxInterval, jitter, signal });
  const target = targetOf(answer.response, url);
  if (!target) return answer;
  // The caller's headers may hold credentials, which are for this origin alone. The type belongs to the data.
  const keepsData = answer.response.status !== 303;
  const ofData = Object.entries(headers).filter(([name]) => keepsData && name === 'content-type');
  const onward = { ...options, headers: target.origin === url.origin ? options.headers : ofData };
  return keepsData
    ? send(target, json, onward, redirects + 1)
    : send(target, undefined, { ...onward, method: 'GET' }, redirects + 1);
}

function jsonOf(data: unknown): string {
  if (data instanceof FormData || data instanceof URLSearchParams)
    throw new TypeError('The client sends only JSON: give it Object.fromEntries(form), or post the form with fetch');
  return stringifyJson(data);
}

function headersOf(own: RequestInit['headers'], json?: string, requestId?: string): Record<string, string> {
  const headers = new Headers(own);
  if (!headers.has('accept')) headers.set('accept', 'application/json');
  if (json !== undefined && !headers.has('content-type')) headers.set('content-type', 'application/json');
  if (requestId !== undefined) headers.set('x-request-id', requestId);
  return Object.fromEntries(headers);
}

function bodyOf(what: string, response: Incoming, text: string): unknown {
  if (text === '' || !/^[^;]*[/+]json\s*(?:;|$)/i.test(response.headers.get('content-type') ?? ''))
    return text || undefined;
  try {
    return JSON.parse(text);
  } catch {
    if (response.ok) throw new ResponseError(what, response, text, text, ', with a body that is not valid JSON');
    return text;
  }
}

/** RFC 9110, 10.2.3: seconds, or a date. */
function retryAfter(header: string | null): number {
  if (header === null) return 0;
  return /^\d+$/.test(header) ? Number(header) * 1000 : Math.max(0, Date.parse(header) - Date.now()) || 0;
}
