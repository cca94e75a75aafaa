export { type AccessLogOptions, accessLog } from './access-log.js';
export { currentRequest, requestContext } from './context.js';
export type { ServeOptions } from './options.js';
export { type ProxyOptions, trustProxy } from './proxy.js';
export { type Server, serve } from './serve.js';
export type { Stats } from './stats.js';
export { trace } from './trace.js';
