import { join } from 'node:path';
import type { Host, Lab } from './lab.js';

/** Opens a file in Chromium, whose console then shows on stderr. */
export function openInChromium(lab: Lab, host: Host, page: string) {
  return lab.spawn(host, [
    ...['chromium', '--headless', '--disable-gpu', '--disable-quic', '--no-first-run'],
    ...['--disable-background-networking', '--disable-component-update', '--disable-sync'],
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    ...[`--user-data-dir=${join(lab.dir, 'profile')}`, '--enable-logging=stderr', `file://${page}`],
  ]);
}
