import { messageOf } from '../base/errors.js';
import { DnsSearch } from '../net/dns-search.js';
import { invalidSdp } from '../sdp/document.js';
import { type PeerDescription, withAddresses } from '../sdp/peer-description.js';
import type { NatSettings } from './nat-monitor.js';

/** Fills in the endpoints of a description that has host names in `c=` or `a=rtcp`. */
export async function resolvePeer(
  remote: PeerDescription,
  { platform, family }: NatSettings,
  signal: AbortSignal,
): Promise<PeerDescription> {
  const dns = new DnsSearch({ ...platform, signal });
  const lookUp = async (name: string): Promise<[string, string]> => {
    const found = await dns.addresses(name, family).catch((error: unknown) => {
      if (signal.aborted) throw error;
      throw invalidSdp(`the peer's SDP names a host, and DNS failed: ${messageOf(error)}`);
    });
    // The same one each time, or every re-INVITE would look like a move.
    return [name, found.toSorted()[0] ?? name];
  };
  return withAddresses(remote, family, new Map(await Promise.all(remote.hostNames.map(lookUp))));
}
