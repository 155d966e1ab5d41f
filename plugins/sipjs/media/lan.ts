import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { withoutZone } from '../../../lib/sip/fields.js';

/** Our address on the subnet that `peer` is on, if this host is attached to it. */
export function addressOnLinkWith(peer: string): string | undefined {
  const target = ipaddr.parse(withoutZone(peer));
  const isOnLink = ({ cidr }: { cidr: string | null }): boolean => {
    const subnet = cidr ? ipaddr.parseCIDR(cidr) : undefined;
    return subnet?.[0].kind() === target.kind() && target.match(subnet);
  };
  return Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .find(isOnLink)?.address;
}
