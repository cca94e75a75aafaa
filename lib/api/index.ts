export { type Cleaner, clean } from './clean.js';
export { expects } from './contract.js';
export { formats } from './formats.js';
export { accepts, type Format, type Formats, language } from './negotiation.js';
export { type OpenApiInfo, openapi } from './openapi.js';
export { type Controller, type Resource, type ResourceOptions, resource } from './resource.js';
export { type Issue, type Schema, ValidationError } from './schema.js';
export { type ServiceOptions, services } from './services.js';
export { template } from './template.js';
