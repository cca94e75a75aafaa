export { NetworkError, ResponseError } from './errors.js';
export { type RequestOptions, request } from './request.js';
export { type Client, type Jsonified, service } from './service.js';
