import { type Endpoint, endpointOf, formatEndpoint } from '../../net/endpoint.js';
import { setUint16, setUint32, uint16At, uint32At } from '../header.js';
import { formatIPv4, formatIPv6, parseIPv4, parseIPv6 } from './address-bytes.js';
import { requireInteger, type ValueCodec } from './codecs.js';

const IPV4 = 1;
const IPV6 = 2;
/** The mask of the XOR forms is the header from here on: cookie and transaction ID. */
const MASK = 4;

/** `masked` has all bits set for an XOR form, and none for a plain one. */
function addressCodec(masked: number): ValueCodec<Endpoint> {
  const maskOfGroup = (packet: Buffer, i: number): number =>
    uint16At(packet, MASK + 2 * i) & masked;
  return {
    read(packet, start, length) {
      const family = packet[start + 1];
      const port = uint16At(packet, start + 2) ^ maskOfGroup(packet, 0);
      if (family === IPV4 && length === 8) {
        const bits = uint32At(packet, start + 4) ^ (uint32At(packet, MASK) & masked);
        return { address: formatIPv4(bits), port, family: 'IPv4' };
      }
      if (family !== IPV6 || length !== 20) return undefined;
      const groups = Array.from(
        { length: 8 },
        (_, i) => uint16At(packet, start + 4 + 2 * i) ^ maskOfGroup(packet, i),
      );
      return endpointOf({ address: formatIPv6(groups), port });
    },

    write({ address, port }, packet, start) {
      setUint16(packet, start + 2, requireInteger(port, 0, 0xffff) ^ maskOfGroup(packet, 0));
      if (!address.includes(':')) {
        setUint16(packet, start, IPV4);
        setUint32(packet, start + 4, parseIPv4(address) ^ (uint32At(packet, MASK) & masked));
        return 8;
      }
      setUint16(packet, start, IPV6);
      for (const [i, group] of parseIPv6(address).entries()) {
        setUint16(packet, start + 4 + 2 * i, group ^ maskOfGroup(packet, i));
      }
      return 20;
    },

    show: formatEndpoint,
  };
}

export const address: ValueCodec<Endpoint> = addressCodec(0);
export const xorAddress: ValueCodec<Endpoint> = addressCodec(~0);
