/** Runs work one at a time, in the order given. A failure reaches only its own caller. */
export class SerialQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  /** Resolves once nothing is left, counting work that is added meanwhile. */
  async drained(): Promise<void> {
    const last = this.#last;
    await last;
    if (last !== this.#last) await this.drained();
  }
}
