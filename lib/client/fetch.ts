/** What the client hands to a fetch. It is plain data, as one copy of undici refuses the `Request` of another. */
export interface Outgoing {
  method: string;
  headers: Record<string, string>;
  body: string | undefined;
  redirect: 'manual';
  signal: AbortSignal;
}

/** As much of a `Response` as the client reads, so that another library's will do. */
export interface Incoming {
  readonly ok: boolean;
  readonly status: number;
  readonly statusText: string;
  readonly headers: Iterable<[string, string]> & Pick<Headers, 'get' | 'has'>;
  readonly body?: unknown;
  text(): Promise<string>;
}

export type Fetch = (url: string, init: Outgoing) => Incoming | Promise<Incoming>;

/** Frees the connection of an answer that will not be read. node-fetch's body is a Node stream. */
export function discard({ body }: Incoming): void {
  const stream = Object(body);
  if (stream.cancel) stream.cancel().catch(() => {});
  else stream.destroy?.();
}
