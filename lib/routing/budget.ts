/** A path of up to this many bytes is never refused. */
export const SHORT_PATH = 256;
/** The path length that the time bound is promised for. */
export const LONGEST_PATH = 8192;

const SPARE = 2_000_000;
const ALLOWED = 20_000_000;

/**
 * What one request may spend on matching, over all its routes, hooks and mounted apps. Work is counted and not timed,
 * so a busy machine refuses nothing more. The unit is about a nanosecond: `npm run bench -- tables` checks the scale.
 */
export class Budget {
  /** For compiling and running RegExps, which cannot be stopped and so are charged their worst case ahead. */
  spare = SPARE;
  readonly #length: number;
  readonly #refusal: (message: string) => Error;
  #spent = 0;

  /** Takes the bytes in the request's whole path, and makes what `spend` throws. With neither, nothing is refused. */
  constructor(length = 0, refusal: (message: string) => Error = RangeError) {
    this.#length = length;
    this.#refusal = refusal;
  }

  /** If it throws, the request must be refused: nothing says which route or hooks it would have met. */
  spend(work: number, what = "this site's patterns"): void {
    this.#spent += work;
    if (this.#spent <= ALLOWED || this.#length <= SHORT_PATH) return;
    // An app that raises its path limit gets a budget in proportion.
    if (this.#spent <= (ALLOWED * this.#length) / LONGEST_PATH) return;
    throw this.#refusal(
      `The path is too long for ${what}: its ${this.#length} bytes would take too long to match. ` +
        `A path of up to ${SHORT_PATH} bytes is always matched`,
    );
  }
}
