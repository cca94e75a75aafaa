import type { IncomingMessage, ServerResponse } from 'node:http';
import { originForm } from '../http/path.js';
import type { Reply } from '../http/reply.js';
import type { Request } from '../request/request.js';
import { lendMembers, reclaimMembers } from './express-members.js';
import { handOver, type Listener, nodeExchange } from './handover.js';
import type { NodeExchange } from './node.js';

/**
 * Lets `use` run Connect or Express middleware. It needs a Node host.
 * @example use(connect(helmet()));
 */
export function connect<Req extends IncomingMessage, Res extends ServerResponse>(
  middleware: (req: Req, res: Res, next: (failure?: unknown) => void) => unknown,
): (req: Request, next: () => Promise<Reply>) => Promise<Reply> {
  if (typeof middleware !== 'function')
    throw new TypeError(`connect() takes a (req, res, next) function; got ${typeof middleware}`);
  if (middleware.length === 4)
    throw new TypeError('connect() takes no (err, req, res, next) handler. To answer failures, use error()');
  const isExpressApp = 'request' in middleware && 'response' in middleware;
  return async (request, next) => {
    const exchange = nodeExchange(request.exchange, 'connect() middleware');
    if (isExpressApp) reclaimMembers(exchange);
    else lendMembers(exchange);
    const follow = watchChanges(exchange);
    const onward = async (): Promise<Reply> => {
      follow();
      return next();
    };
    // Middleware typed for Express's richer objects mostly uses only what has been lent.
    return handOver(exchange, middleware as Listener, onward);
  };
}

/** Gives a function that makes the app go by what middleware has changed since. */
function watchChanges(exchange: NodeExchange): () => void {
  const { req, res, request } = exchange;
  const { method = 'GET', url = '/' } = req;
  const { statusCode } = res;
  const headers = { ...req.headers };
  return () => {
    const names = Object.keys(req.headers);
    if (names.length !== Object.keys(headers).length || names.some((name) => req.headers[name] !== headers[name]))
      request.forgetHeaders();
    if (res.statusCode !== statusCode) request.response.status = res.statusCode;
    if (req.method === method && req.url === url) return;
    req.originalMethod ??= method;
    exchange.rewrite(req.method ?? method, req.url === url ? undefined : below(exchange, url, req.url ?? '/'));
  };
}

/** `req.url` keeps a `urlPrefix` that routes do not see, and a rewrite may keep it too. */
function below({ rawPath }: NodeExchange, before: string, after: string): string {
  const path = originForm(before).replace(/\?.*/s, '');
  const prefix = path.slice(0, path.length - rawPath.length);
  const target = originForm(after);
  return target.startsWith(prefix) && /^(?:[/?]|$)/.test(target.slice(prefix.length))
    ? target.slice(prefix.length)
    : target;
}
