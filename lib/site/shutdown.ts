import type { Server } from 'node:net';

const watched = new WeakMap<AbortSignal | Server, Set<() => void>>();

/**
 * Calls `leave` when the host shuts down, and gives the way to take that back. `serve` tells by a signal. Any other
 * server is looked at, as its `close()` says nothing until every connection has gone.
 */
export function onShutdown(closing: AbortSignal | undefined, socket: unknown, leave: () => void): () => void {
  const server: Server | undefined = Object(socket).server;
  const host = closing ?? (server?.listening ? server : undefined);
  if (!host) return () => {};
  const leavers = watched.get(host) ?? watch(host);
  leavers.add(leave);
  return () => leavers.delete(leave);
}

/** One listener for all of a host's sockets and streams: a signal takes longer over each that is added. */
function watch(host: AbortSignal | Server): Set<() => void> {
  const leavers = new Set<() => void>();
  watched.set(host, leavers);
  const leaveAll = (): void => {
    watched.delete(host);
    for (const leave of leavers) leave();
  };
  if (!(host instanceof AbortSignal)) {
    const timer = setInterval(() => {
      if (host.listening && leavers.size > 0) return;
      clearInterval(timer);
      leaveAll();
    }, 200).unref();
  } else if (host.aborted) queueMicrotask(leaveAll);
  else host.addEventListener('abort', leaveAll);
  return leavers;
}
