import type { RequestListener, Server } from 'node:http';

/** Makes a server for an app, and hands it these arguments of `server.listen`. */
export function listen(app: RequestListener, args: unknown[]): Server {
  // Not imported, so that an app on a Fetch host does not load it.
  const server = process.getBuiltinModule('node:http').createServer(app);
  const upgrade: unknown = Reflect.get(app, 'upgrade');
  if (typeof upgrade === 'function') server.on('upgrade', (...given) => upgrade(...given));
  return Reflect.apply(server.listen, server, args);
}
