export type Answer = (call: string, signal: AbortSignal) => Promise<string>;
type Reply = (text: string | undefined) => void;

/** A provider's place at one address, with the calls that it is answering. */
export class Offer {
  readonly address: string;
  readonly #answer: Answer;
  readonly #running = new Map<string | number, { aborter: AbortController; reply: Reply }>();
  readonly #waiting: (() => void)[] = [];

  constructor(address: string, answer: Answer) {
    this.address = address;
    this.#answer = answer;
  }

  /** `reply` is called once: with the answer, or with none if the call is cut short. */
  take(id: string | number, call: string, reply: Reply): void {
    const aborter = new AbortController();
    this.#running.set(id, { aborter, reply });
    this.#answer(call, aborter.signal).then(
      (text) => this.#end(id, text),
      () => this.cancel(id),
    );
  }

  cancel(id: string | number): void {
    const running = this.#running.get(id);
    this.#end(id, undefined);
    running?.aborter.abort();
  }

  /** Cancels every call, and tells how many there were. */
  cut(): number {
    const ids = [...this.#running.keys()];
    for (const id of ids) this.cancel(id);
    return ids.length;
  }

  async idle(): Promise<void> {
    if (this.#running.size > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  #end(id: string | number, text: string | undefined): void {
    const running = this.#running.get(id);
    this.#running.delete(id);
    running?.reply(text);
    if (this.#running.size === 0) for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
