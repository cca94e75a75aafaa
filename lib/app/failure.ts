import { AppError, checkStatus, HTTPError, isHTTPError, Redirect, titleOf } from '../http/errors.js';
import type { Exchange } from '../http/exchange.js';
import { HeaderMap, NOT_FIELD_TEXT } from '../http/header-map.js';
import { quote } from '../http/quote.js';
import { HTML_TYPE, Reply } from '../http/reply.js';
import { type Answer, answer, complete, isThenable, OF_THE_BODY, withdraw } from './answer.js';
import { defaultPage } from './default-page.js';
import type { Traits } from './modifiers.js';
import type { Action } from './registry.js';
import type { Visit } from './visit.js';

/** Turns whatever was thrown into a Reply. It never throws or rejects. */
export function fail(exchange: Exchange, visit: Visit, thrown: unknown, traits?: Traits): Answer {
  try {
    if (thrown instanceof Redirect && isBare(exchange, visit, thrown, traits)) {
      exchange.reply = new Reply(thrown.status, null);
      exchange.reply.headers.list = thrown.headers.list.slice();
      return exchange.reply;
    }
    startOver(exchange);
    if (isHTTPError(thrown)) return respond(exchange, visit, thrown, traits);
  } catch (fault) {
    return crash(exchange, visit, fault);
  }
  return exchange.isAbort(thrown) ? new Reply(499, null) : crash(exchange, visit, thrown);
}

/** The nearest page for a status, looking outwards from a mounted app. */
export function pageFor(visit: Visit | undefined, status: number, orAny: boolean): [Action, Visit] | undefined {
  if (!visit) return undefined;
  const { pages } = visit.registry;
  const page = pages.get(status) ?? (orAny && status >= 400 ? pages.get(undefined) : undefined);
  return page ? [page, visit] : pageFor(visit.parent, status, orAny);
}

/** The usual redirect, to which `respond` would add nothing. */
function isBare(
  exchange: Exchange,
  visit: Visit,
  redirect: Redirect,
  traits: Traits | undefined,
): redirect is Redirect & { headers: HeaderMap } {
  const { status, statusText, content, headers } = redirect;
  if (exchange.draft || exchange.reply || traits?.headers || statusText !== undefined || content !== undefined)
    return false;
  return status < 400 && headers instanceof HeaderMap && !pageFor(visit, status, false);
}

function respond(exchange: Exchange, visit: Visit, error: HTTPError, traits: Traits | undefined): Answer {
  const status = checkStatus(error.status);
  if (error.statusText !== undefined && NOT_FIELD_TEXT.test(error.statusText)) {
    throw new TypeError(`A statusText cannot hold ${quote(error.statusText)}: keep it to one line of Latin-1`);
  }
  const headers = error.headers instanceof HeaderMap ? error.headers : error.headers && new HeaderMap(error.headers);
  if (status === 500 || (status > 500 && error.cause !== undefined))
    visit.report(exchange, `answered ${status}`, error);
  return show(exchange, visit, error, headers, status < 400 ? traits : undefined, error);
}

function crash(exchange: Exchange, visit: Visit, thrown: unknown): Answer {
  visit.report(exchange, 'answered 500', thrown === undefined ? 'undefined was thrown' : thrown);
  const error = new AppError(undefined, { cause: thrown });
  return visit.debug
    ? plain(exchange, visit, error, undefined, undefined, thrown)
    : show(exchange, visit, error, undefined, undefined, thrown);
}

function show(
  exchange: Exchange,
  visit: Visit,
  error: HTTPError,
  headers: HeaderMap | undefined,
  traits: Traits | undefined,
  thrown: unknown,
): Answer {
  const found = pageFor(visit, error.status, error.content === undefined);
  if (!found) return plain(exchange, visit, error, headers, traits, thrown);
  const [page, owner] = found;
  if (error.message === '') error.message = titleOf(error);

  const shown = (value: unknown): Answer => {
    const reply = answer(exchange, value, error.status, page.traits);
    return reply instanceof Promise
      ? reply.then((made) => labelled(made, error, headers))
      : labelled(reply, error, headers);
  };
  const broken = (failure: unknown): Answer => {
    startOver(exchange);
    // A page may send the client elsewhere, as a 401 page does with a login form.
    if (
      isHTTPError(failure) &&
      failure.status >= 300 &&
      failure.status < 400 &&
      !pageFor(visit, failure.status, false)
    ) {
      return fail(exchange, visit, failure, page.traits);
    }
    // A page that reads malformed params meets the client's fault again, which is no fault of the page.
    if (!isHTTPError(failure) || failure.status !== 400)
      visit.report(exchange, `the page for ${error.status} failed`, failure);
    if (error.status < 500) visit.report(exchange, `answered ${error.status} with the default page`, error);
    return plain(exchange, visit, error, headers, traits, thrown);
  };
  return owner.during(exchange, () => {
    try {
      const value = page.run(exchange.request, error);
      const reply = isThenable(value) ? Promise.resolve(value).then(shown) : shown(value);
      return reply instanceof Promise ? reply.catch(broken) : reply;
    } catch (failure) {
      return broken(failure);
    }
  });
}

/** The response when no page of the application's makes it. */
function plain(
  exchange: Exchange,
  visit: Visit,
  error: HTTPError,
  headers: HeaderMap | undefined,
  traits: Traits | undefined,
  thrown: unknown,
): Answer {
  const finish = (reply: Reply): Reply => complete(exchange, labelled(reply, error, headers), traits, OF_THE_BODY);
  const lastResort = (fault: unknown): Reply => {
    visit.report(exchange, 'the default page failed', fault);
    return complete(exchange, defaultPage(exchange, new HTTPError(500)), undefined);
  };
  try {
    if (error.content !== undefined) return finish(new Reply(error.status, String(error.content), HTML_TYPE));
    if (error.status < 400) return finish(new Reply(error.status, null));
    if (!visit.debug || (error.status !== 500 && error.status !== 404)) return finish(defaultPage(exchange, error));
    return import('./debug-page.js')
      .then(({ debugPage }) => debugPage(exchange, visit, error, thrown))
      .then(finish)
      .catch(lastResort);
  } catch (fault) {
    return lastResort(fault);
  }
}

function labelled(reply: Reply, error: HTTPError, headers: HeaderMap | undefined): Reply {
  if (reply.status === error.status) reply.statusText ??= error.statusText;
  if (headers) reply.headers.fill(headers);
  return reply;
}

/** Forgets what the failed handler said about the response that it never made. Cookies and other headers stay. */
function startOver(exchange: Exchange): void {
  withdraw(exchange);
  const { draft } = exchange;
  if (!draft) return;
  draft.earlyStatus = undefined;
  for (const name of [...draft.earlyHeaders.keys()]) if (OF_THE_BODY.test(name)) draft.earlyHeaders.remove(name);
}
