import { toReply } from '../http/content.js';
import { HTTPError, isHTTPError } from '../http/errors.js';
import type { Exchange } from '../http/exchange.js';

/** Gives the work's value, or a 503 once `ms` have passed. */
export function beforeDeadline(exchange: Exchange, ms: number, work: PromiseLike<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let late = false;
    const timer = setTimeout(() => {
      late = true;
      const message = `No answer was ready within the timeout of ${ms} ms`;
      exchange.scope.report(exchange, `timed out after ${ms} ms`, undefined);
      reject(new HTTPError(503, message));
      exchange.abort(new DOMException(message, 'TimeoutError'));
    }, ms);
    Promise.resolve(work)
      // A late value is still made into a reply, since that is what stops a stream which will never be sent.
      .then((value) => (late ? toReply(exchange, value, undefined) : resolve(value)))
      .catch((failure) => {
        if (!late) reject(failure);
        else if (!exchange.isAbort(failure) && !isHTTPError(failure))
          exchange.scope.report(exchange, 'failed after its timeout', failure);
      })
      .finally(() => clearTimeout(timer));
  });
}
