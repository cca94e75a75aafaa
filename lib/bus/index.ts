export { type Channel, channel } from './channel.js';
export { BusError } from './errors.js';
export { type ProvideOptions, type Provider, provide } from './provide.js';
export { type RemoteOptions, remote } from './remote.js';
export { type Broker, type BrokerOptions, useBroker } from './use-broker.js';
