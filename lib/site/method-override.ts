import type { Middleware } from '../app/registry.js';
import { quote } from '../http/quote.js';

/**
 * Lets a form, which can only POST, reach a PUT, PATCH or DELETE route by `?_method=DELETE` in its action.
 * @example use(methodOverride());
 */
export function methodOverride(): Middleware {
  return (req, next) => {
    if (req.method !== 'POST') return next();
    const asked = new URLSearchParams(req.query).getAll('_method').at(-1);
    // Never into a safe method, which csrf() would let by.
    if (asked && /^(?:PUT|PATCH|DELETE)$/i.test(asked)) req.method = asked.toUpperCase();
    else if (asked) req.log.warn(`_method=${quote(asked)} is not PUT, PATCH or DELETE, so the request stays a POST`);
    return next().then(() => {
      if (asked === undefined && Object(req.data)._method !== undefined)
        req.log.warn("methodOverride() reads _method from the form's action, and not from a field: add ?_method=...");
    });
  };
}
