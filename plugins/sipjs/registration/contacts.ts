const MAX_STALE_CONTACTS = 3;

/** The Contacts of ours that the registrar may hold, so that each REGISTER can clear up. */
export class Contacts {
  /** Newest first. */
  #held: string[] = [];
  /** Those that the registrar has said it removed. */
  #removed: string[] = [];

  get current(): string | undefined {
    return this.#held[0];
  }

  /** The Contact values that bind `contact` and remove the others. */
  toBind(contact: string, seconds: number): string[] {
    return [`${contact};expires=${seconds}`, ...this.#beside(contact).map(removal)];
  }

  toUnbind(): string[] {
    return this.#held.map(removal);
  }

  noteAccepted(contact: string): void {
    this.#removed = [...this.#beside(contact), ...this.#removed].slice(0, MAX_STALE_CONTACTS);
    this.#held = [contact];
  }

  /** The request may have arrived or not. */
  noteUnanswered(contact: string): void {
    this.#held = [contact, ...this.#beside(contact)];
  }

  /** Whether other removals might get past this refusal of `contact`. The next request has them. */
  adaptTo(status: number | undefined, contact: string | undefined): boolean {
    // Asterisk may come back from a crash with an older binding, which fills its max_contacts.
    if (status === 403 && this.#removed.length > 0) {
      this.#held = [...new Set([...this.#held, ...this.#removed.splice(0)])];
      return true;
    }
    // Some registrars take only one Contact at a time. The old binding then expires by itself.
    if (status !== 400 || this.#beside(contact).length === 0) return false;
    this.#held = [];
    return true;
  }

  #beside(contact: string | undefined): string[] {
    return this.#held.filter((held) => held !== contact).slice(0, MAX_STALE_CONTACTS);
  }
}

function removal(contact: string): string {
  return `${contact};expires=0`;
}
