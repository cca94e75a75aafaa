export { type CorsOptions, cors } from './cors.js';
export { type CsrfOptions, csrf } from './csrf.js';
export { type EventsOptions, events, type ServerEvent } from './events.js';
export { type FileOptions, type FilesOptions, file, files } from './files.js';
export { flash, flashes } from './flash.js';
export { methodOverride } from './method-override.js';
export { type Session, type SessionOptions, sessions } from './sessions.js';
export { type SocketOptions, socket } from './socket.js';
export type { Peer } from './socket-peer.js';
