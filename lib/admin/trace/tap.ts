import { tapPackets } from '../../stun/trace.js';
import type { ObservedPacket, PacketTap } from '../types.js';
import { ignoreErrors } from './output.js';

/**
 * This process's packets and those that the host feeds in. The trace and the capture share one
 * subscription, so the host's tap is open once or not at all.
 */
export function sharedTap(hostTap: PacketTap | undefined): PacketTap {
  const listeners = new Set<(packet: ObservedPacket) => void>();
  const publish = (packet: ObservedPacket): void => {
    for (const listener of listeners) ignoreErrors(() => listener(packet));
  };
  let stopHost: (() => void) | undefined;
  let stopLocal: (() => void) | undefined;

  return (listener) => {
    if (listeners.size === 0) {
      stopHost = hostTap?.(publish);
      stopLocal = tapPackets(publish);
    }
    listeners.add(listener);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      stopLocal?.();
      stopHost?.();
    };
  };
}
