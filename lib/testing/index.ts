export { type Browser, browse } from './browse.js';
export type { FormFields } from './form.js';
export type { BrowseOptions } from './tab.js';
