import type { IncomingMessage, ServerResponse } from 'node:http';
import { HTTPError, isHTTPError, NotFound } from '../http/errors.js';
import { Reply } from '../http/reply.js';
import type { Exchange } from '../request/exchange.js';
import type { Request } from '../request/request.js';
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
  return ({ exchange }, next) =>
    new Promise((resolve, reject) => {
      if (!isNode(exchange))
        throw new Error('connect() middleware needs a Node host, and this request came through app.fetch');
      countBelow(exchange);
      let passed = false;
      const onward = (failure?: unknown): void => {
        passed = true;
        // In Express, 'router' skips all that is left of the app, and so is a way to refuse.
        if (failure === 'router') reject(new NotFound());
        else if (failure && failure !== 'route') reject(translated(failure));
        else resolve(next());
      };
      // The middleware may answer by itself, as cors does for a preflight. The host then has nothing left to write.
      exchange.onFinish(({ status }) => passed || resolve(new Reply(status, null)));
      // Middleware typed for Express's richer objects mostly uses only what Node's have.
      Promise.resolve(middleware(exchange.req as Req, exchange.res as Res, onward)).catch(reject);
    });
}

function isNode(exchange: Exchange): exchange is NodeExchange {
  return 'res' in exchange;
}

/** Wraps the response before any middleware does, so that what is counted is what leaves after compression. */
function countBelow(exchange: NodeExchange): void {
  if (exchange.countedBelow) return;
  exchange.countedBelow = true;
  const { res } = exchange;
  let nested = false;
  for (const name of ['write', 'end'] as const) {
    const original = res[name];
    const counting = (...args: [unknown?, BufferEncoding?]): unknown => {
      const [chunk, encoding] = args;
      // HTTP/2's end() calls write().
      if (!nested && (typeof chunk === 'string' || chunk instanceof Uint8Array))
        exchange.sent += Buffer.byteLength(chunk, encoding);
      nested = true;
      try {
        return Reflect.apply(original, res, args);
      } finally {
        nested = false;
      }
    };
    Object.assign(res, { [name]: counting });
  }
}

/** Connect middleware marks a client's fault with a `status` on a plain Error. */
function translated(failure: unknown): unknown {
  if (isHTTPError(failure) || !(failure instanceof Error) || !('status' in failure)) return failure;
  const status = Number(failure.status);
  const shown = 'expose' in failure && failure.expose ? failure.message : undefined;
  return status >= 400 && status < 500 ? new HTTPError(status, shown, { cause: failure }) : failure;
}
