export { AGAIN, type BackoffOptions, backoff } from './backoff.js';
export { type EveryOptions, every } from './every.js';
export { TimeoutError, withTimeout } from './timeout.js';
