interface Question {
  resolve(text: string): void;
  reject(failure: unknown): void;
}

/** What has been sent and awaits a reply, by a number that only grows. */
export class Pending {
  readonly #questions = new Map<number, Question>();
  #last = 0;

  /** Gives the reply to what `send` sends. If the signal aborts first, `cancel` tells the other side. */
  ask(send: (id: number) => void, signal?: AbortSignal, cancel?: (id: number) => void): Promise<string> {
    const id = ++this.#last;
    const abandon = (): void => {
      this.reject(id, signal?.reason);
      cancel?.(id);
    };
    return new Promise<string>((resolve, reject) => {
      signal?.throwIfAborted();
      this.#questions.set(id, { resolve, reject });
      signal?.addEventListener('abort', abandon);
      send(id);
    }).finally(() => {
      this.#questions.delete(id);
      signal?.removeEventListener('abort', abandon);
    });
  }

  resolve(id: number, text = ''): void {
    this.#questions.get(id)?.resolve(text);
  }

  reject(id: number, failure: unknown): void {
    this.#questions.get(id)?.reject(failure);
  }

  rejectAll(failure: unknown): void {
    for (const { reject } of this.#questions.values()) reject(failure);
  }
}
