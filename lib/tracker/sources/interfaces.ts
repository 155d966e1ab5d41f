import type { Settings } from '../settings.js';
import type { Finding } from '../types.js';
import { PolledSource } from './polled-source.js';

export const INTERFACE = 'interface';

/** This host's own addresses. */
export class InterfaceSource extends PolledSource {
  readonly #onChange: (lost: string[]) => void;
  #known: string[] | undefined;

  constructor(settings: Settings, onChange: (lost: string[]) => void) {
    super(INTERFACE, settings, { interval: settings.scanInterval });
    this.#onChange = onChange;
  }

  protected async query(): Promise<Finding[]> {
    const found = Object.entries(this.settings.platform.interfaces()).flatMap(([name, list = []]) =>
      list.map(({ address, scopeid }) => withZone(address, name, scopeid)),
    );
    const known = this.#known ?? found;
    const lost = known.filter((address) => !found.includes(address));
    this.#known = found;
    if (lost.length > 0 || found.length !== known.length) this.#onChange(lost);
    return found.map((address) => ({ address }));
  }
}

/** A link-local address means nothing without its link, which Windows gives by number. */
function withZone(address: string, name: string, scopeid: number | undefined): string {
  if (!scopeid) return address;
  const isUsableName = process.platform !== 'win32' && /^[a-z0-9.:-]+$/i.test(name);
  return `${address}%${isUsableName ? name : scopeid}`;
}
