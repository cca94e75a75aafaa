import { performance } from 'node:perf_hooks';
import type { Readable } from 'node:stream';
import { Body } from './body.js';
import { type Env, placeOf } from './env.js';
import type { HeaderSource } from './header-map.js';
import { DEFAULT_LIMITS, type Limits } from './limits.js';
import type { Params } from './params.js';
import type { Reply } from './reply.js';
import { type Finish, Request, type UrlArgument, type UrlTarget } from './request.js';
import { requestId } from './request-id.js';
import type { ResponseDraft } from './response.js';

/** The app that has the request now, and the request as that app sees it. */
export interface Scope {
  path: string;
  /** Where the app is mounted within the outermost one: empty, or like `/shop`. */
  readonly mount: string;
  urlFor(target: UrlTarget, values: UrlArgument[]): string;
  report(exchange: Exchange, what: string, failure: unknown): void;
}

/** What a proxy says the client asked for. */
export interface Forwarded {
  ip?: string;
  scheme?: string;
  host?: string;
  prefix?: string;
}

/** What a server that shuts down gracefully shares with each of its requests. */
export interface Lifetime {
  readonly closing: AbortSignal;
  waitFor(work: Promise<unknown>): void;
}

const NO_CAPTURES: readonly (string | undefined)[] = [];

/** One request and its response. Each host extends it; `Request` is its public face. */
export abstract class Exchange {
  readonly request: Request = new Request(this);
  readonly started = performance.now();
  readonly method: string;
  /** The path below the host's mount prefix, as the client spelled it. */
  rawPath: string;
  readonly query: string;
  limits: Limits = DEFAULT_LIMITS;
  scope!: Scope;
  /** The route that matched, with its captures. */
  route: { source: string; names: readonly (string | undefined)[] } | undefined;
  routeMount = '';
  captures = NO_CAPTURES;
  draft: ResponseDraft | undefined;
  reply: Reply | undefined;
  env: Env | undefined;
  params: Params | undefined;
  forwarded: Forwarded | undefined;
  lifetime: Lifetime | undefined;
  /** Runs an `onFinish` hook in the request's asynchronous context, which the socket's events do not have. */
  inContext: ((hook: () => unknown) => unknown) | undefined;
  /** Whether errors are problem documents for any client that does not ask for HTML. */
  isApi = false;
  /** Whether the response carries `X-Request-Id`. */
  echoesId = false;
  /** Bytes of the body handed to the connection so far. */
  sent = 0;
  outcome: Finish | undefined;
  #id: string | undefined;
  #body: Body | undefined;
  #aborter: AbortController | undefined;
  #hooks: ((outcome: Finish) => unknown)[] | undefined;
  #cleanUp: { task: () => Promise<void>; waits: number } | undefined;
  #answered = false;

  constructor(method: string, target: string) {
    const mark = target.indexOf('?');
    this.method = method;
    this.rawPath = mark < 0 ? target : target.slice(0, mark);
    this.query = mark < 0 ? '' : target.slice(mark + 1);
  }

  /** One request header, by its lower-case name. */
  abstract header(name: string): string | undefined;
  abstract headers(): HeaderSource;
  abstract protocol(): string;
  /** The path and query that reached the host, its mount prefix included. */
  abstract fullTarget(): string;
  /** The connection as the host sees it, whatever a proxy says. */
  abstract direct(): Required<Forwarded>;
  /** Whether the host takes back a request that matches no route. */
  abstract get fallsThrough(): boolean;
  abstract hasBody(): boolean;
  /** The body, if the host has read it already. `type` is given if it is no longer what the header says. */
  abstract hostBody(): { bytes: Buffer; type?: string } | undefined;
  abstract input(): Readable;
  /** Arranges for `finish` to be called. A request that nobody waits on does not pay for it. */
  protected abstract watch(): void;
  protected abstract write(reply: Reply): void;

  get id(): string {
    this.#id ??= requestId(this.header('x-request-id'));
    return this.#id;
  }

  get ip(): string {
    return this.forwarded?.ip ?? this.direct().ip;
  }

  get scheme(): string {
    return this.forwarded?.scheme ?? this.direct().scheme;
  }

  get host(): string {
    return this.forwarded?.host ?? this.direct().host;
  }

  get prefix(): string {
    return (this.forwarded?.prefix ?? '') + this.direct().prefix;
  }

  get body(): Body {
    this.#body ??= new Body(this);
    return this.#body;
  }

  get signal(): AbortSignal {
    if (!this.#aborter) {
      const aborter = new AbortController();
      this.#aborter = aborter;
      this.onFinish(({ aborted }) => aborted && aborter.abort(new DOMException('The client went away', 'AbortError')));
    }
    return this.#aborter.signal;
  }

  abort(reason: Error): void {
    if (!this.signal.aborted) this.#aborter?.abort(reason);
  }

  /** Whether a failure is only the echo of this request's signal or of a stream stopped with it, and so no fault. */
  isAbort(failure: unknown): boolean {
    if (!(failure instanceof Error) || !(this.outcome?.aborted || this.#aborter?.signal.aborted)) return false;
    const stopped = 'code' in failure && failure.code === 'ERR_STREAM_PREMATURE_CLOSE';
    return stopped || failure.name === 'AbortError' || failure === this.#aborter?.signal.reason;
  }

  enter(scope: Scope): void {
    this.scope = scope;
    if (this.env) Object.assign(this.env, placeOf(this));
  }

  send(reply: Reply): void {
    this.#answered = true;
    this.write(reply);
    if (this.#cleanUp) this.#release();
  }

  onFinish(hook: (outcome: Finish) => unknown): void {
    if (this.outcome) this.#settle([hook], this.outcome);
    else if (this.#hooks) this.#hooks.push(hook);
    else {
      this.#hooks = [hook];
      this.watch();
    }
  }

  /** Runs once the handler has answered and the `onFinish` hooks are done, as either may still need an upload. */
  cleanUp(task: () => Promise<void>): void {
    this.#cleanUp = { task, waits: this.#answered ? 1 : 2 };
    if (this.outcome) this.#release();
    else this.onFinish(() => {});
  }

  protected finish(status: number, aborted: boolean): void {
    if (this.outcome) return;
    this.outcome = { status, bytes: this.sent, aborted, ms: performance.now() - this.started };
    const pending = this.#settle(this.#hooks ?? [], this.outcome);
    if (!this.#cleanUp) return;
    const released = Promise.resolve(pending).then(() => this.#release());
    this.lifetime?.waitFor(released);
  }

  #settle(hooks: ((outcome: Finish) => unknown)[], outcome: Finish): Promise<unknown> | undefined {
    const report = (failure: unknown): void => this.scope.report(this, 'an onFinish hook failed', failure);
    let pending: Promise<unknown> | undefined;
    for (const hook of hooks) {
      try {
        const result = this.inContext ? this.inContext(() => hook(outcome)) : hook(outcome);
        if (result instanceof Promise) pending = Promise.all([pending, result.catch(report)]);
      } catch (failure) {
        report(failure);
      }
    }
    if (pending) this.lifetime?.waitFor(pending);
    return pending;
  }

  #release(): void {
    if (!this.#cleanUp || --this.#cleanUp.waits !== 0) return;
    const done = this.#cleanUp
      .task()
      .catch((failure) => this.scope.report(this, 'its uploads were not removed', failure));
    this.lifetime?.waitFor(done);
  }
}
