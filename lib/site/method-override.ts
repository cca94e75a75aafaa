import type { Middleware } from '../app/registry.js';

/**
 * Lets a form, which can only POST, reach a PUT, PATCH or DELETE route by `?_method=DELETE` in its action.
 * @example use(methodOverride());
 */
export function methodOverride(): Middleware {
  return (req, next) => {
    const asked =
      req.method === 'POST' && req.query ? new URLSearchParams(req.query).getAll('_method').at(-1) : undefined;
    // Never into a safe method, which csrf() would let by.
    if (asked && /^(?:PUT|PATCH|DELETE)$/i.test(asked)) req.method = asked.toUpperCase();
    return next();
  };
}
