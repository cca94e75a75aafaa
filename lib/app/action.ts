import { traitsOf } from './modifiers.js';
import type { AnyHandler, Run, Traits } from './traits.js';

/** A function as it was declared, and as it is called: a method is bound to its class or instance. */
export interface Action {
  handler: AnyHandler;
  run: Run;
  traits: Traits;
}

export function actionOf(handler: AnyHandler, run: AnyHandler = handler): Action {
  // Registration has checked the arguments against the pattern, as far as types can.
  return { handler, run: run as Run, traits: traitsOf(handler) };
}
