import { type App, createApp } from './app.js';

/** Where each loaded copy of the package lists its module-level app, so that the command can find the one in use. */
export const MODULE_APPS = Symbol.for('dewberry.apps');

/**
 * The module-level app, on which the exported decorators register.
 * @example http.createServer(app).listen(8000);
 */
export const app: App = createApp();

export const { get, post, put, patch, del, route, error, before, use } = app;

Reflect.set(globalThis, MODULE_APPS, [...(Reflect.get(globalThis, MODULE_APPS) ?? []), app]);
